// What goes wrong at three in the morning.

const assert = require("node:assert/strict");
const { test } = require("node:test");
const { PHONE, Site, alert, eventually } = require("./harness.js");

const choose = (officer, bytes) => officer.field("Or a CAP file").setInputFiles({ name: "alert.cap", mimeType: "text/xml", buffer: Buffer.from(bytes) });

test("Enter sends nothing: in no field, not when it is held, and not without the tick", async (t) => {
  const site = await Site.start(t);
  const officer = await site.open();
  await officer.write("Half writt");
  await officer.tick("Everyone");
  for (const control of await officer.page.locator("form input:visible:not([type=file])").all()) await control.press("Enter");
  await officer.sees("Nothing is sent before you have reviewed it");

  await officer.press("Review");
  await officer.sees("This is a real warning, for EVERYONE");
  for (let presses = 0; presses < 5; presses++) await officer.page.keyboard.press("Enter");
  await officer.press("Send the warning");
  await officer.sees("Tick the box");
  assert.deepEqual(await site.messages(), []);

  await officer.tick(/I have checked it/);
  await officer.page.getByRole("button", { name: "Send the warning" }).dblclick();
  await officer.sees("Sent: “Half writt”");
  assert.equal((await site.api("audit")).entries.length, 1);
});

test("the next warning inherits no district and no launch time, and everyone is no default", async (t) => {
  const site = await Site.start(t);
  const officer = await site.open();
  await officer.write("Spring tide");
  await officer.district("Lakeside");
  await officer.select("Starts", "At a set time");
  const later = new Date(Date.now() + 3 * 3600_000).toLocaleString("sv", { timeZone: "Europe/Zurich" });
  await officer.field("Start time").fill(later.slice(0, 16).replace(" ", "T"));
  await officer.press("Review");
  await officer.sees(/Nothing shows until .*CES?T, which is in/);
  await officer.confirm("Send the warning");
  await officer.sees("Scheduled");

  await officer.write("Dam breach");
  await officer.press("Review");
  await officer.seesWithoutScrolling("Choose who is warned.");
  await officer.district("South Hills");
  await officer.press("Review");
  await officer.confirm("Send the warning");
  const [breach] = await site.messages();
  assert.deepEqual([breach.summary, breach.state, breach.alert.areas], ["Dam breach", "active", ["South Hills"]]);
});

test("a CAP file goes as its bytes, and pasted, damaged or drill CAP never goes out as real", async (t) => {
  const site = await Site.start(t);
  const officer = await site.open();
  const drill = alert("Übung", { status: "Exercise" });
  await officer.write("Typed and not meant");
  await officer.type("What is happening", drill.slice(1), "English");
  await officer.press("Review");
  await officer.seesWithoutScrolling("This is CAP");
  for (const [bytes, cause] of [[drill, /cannot be sent: status/], [drill.slice(0, -30), /cannot be sent/], [drill.slice(1), /cannot be sent/]]) {
    await choose(officer, bytes);
    await officer.seesWithoutScrolling(cause);
    assert.equal(await officer.page.getByRole("button", { name: /^Send/ }).count(), 0);
    await officer.press("Back to the form");
  }
  await choose(officer, '{"payload": {"text": "<b>"}}');
  await officer.sees("is not a CAP alert");
  assert.deepEqual(await site.messages(), []);

  const latin1 = Buffer.from(alert("Überflutung in Zürich", { declaration: '<?xml version="1.0" encoding="ISO-8859-1"?>' }), "latin1");
  const dataTransfer = await officer.page.evaluateHandle((bytes) => {
    const transfer = new DataTransfer();
    transfer.items.add(new File([new Uint8Array(bytes)], "flut.cap"));
    return transfer;
  }, [...latin1]);
  await officer.page.dispatchEvent("form", "drop", { dataTransfer });
  await officer.sees("Nothing that you have typed in the form is part of it");
  await officer.sees("Überflutung in Zürich");
  await officer.confirm("Send the warning");
  const [{ id }] = await site.messages();
  assert.deepEqual(await site.api(`messages/3/${id}/payload`), latin1);

  await officer.press("Other message");
  await officer.type("Text", drill);
  await officer.press("Review");
  await officer.sees("This is CAP");
});

test("a refusal is on screen at 375 px, and a correction brings back no warning that was cancelled meanwhile", async (t) => {
  const site = await Site.start(t);
  const { id } = await site.api("messages", alert("Flut", { info: `<description>${"Lang. ".repeat(300)}</description>` }));
  const officer = await site.open({ viewport: PHONE });
  await officer.press(/^Correct: Flut/);
  await officer.press("Review");
  await officer.tick(/I have checked it/);
  await site.api(`messages/3/${id}/cancel`, "");
  await officer.press("Send the correction");
  await officer.seesWithoutScrolling("Nothing was sent");
  assert.deepEqual((await site.messages()).map((message) => message.state), ["loaded"]);
});

test("a lost connection is loud, and a send whose answer was lost goes out once", async (t) => {
  const site = await Site.start(t);
  await site.api("messages", { payload: { text: "Flood" } });
  const officer = await site.open();
  await officer.sees("Broadcasting 1 message");
  // One that hangs is worse than one that is gone, since no request fails by itself.
  for (const signal of ["SIGSTOP", "SIGKILL"]) {
    site.service.kill(signal);
    await officer.seesWithoutScrolling("NO CONNECTION");
    assert.doesNotMatch(await officer.page.locator("body").innerText(), /Broadcasting|On air/);
    assert.match(await officer.page.title(), /^NO CONNECTION/);
    assert.match(await officer.page.locator(".messages").evaluate((list) => getComputedStyle(list).filter), /grayscale/);
    if (signal === "SIGSTOP") site.service.kill("SIGCONT");
    else await officer.inspect("no-connection").then(() => site.serve());
    await officer.sees("Broadcasting 1 message");
  }

  await officer.write("Quake");
  await officer.tick("Everyone");
  await officer.press("Review");
  await officer.tick(/I have checked it/);
  await officer.page.route(/basis=/, (route) => route.fetch().then(() => route.abort()), { times: 1 });
  await officer.press("Send the warning");
  await officer.seesWithoutScrolling("NOT KNOWN whether this went out");
  await officer.confirm("Send the warning");
  assert.deepEqual((await site.messages()).map((message) => `${message.summary} v${message.version}`), ["Quake v1", "Flood v1"]);
});

test("a live emergency stays on top of 5,000 newer messages, which a search finds", async (t) => {
  const site = await Site.start(t);
  await site.api("messages", { payload: { text: "Flood" } });
  let next = 0;
  const publish = async () => {
    while (next < 5000) await site.api("messages", { type: 300, payload: { text: `Quiz ${next++}.` } });
  };
  await Promise.all(Array.from({ length: 32 }, publish));
  await site.api("messages?drill=true", { payload: { text: "Exercise" } });
  const officer = await site.open();
  const headlines = () => officer.page.locator(".card h3").allInnerTexts();
  await officer.sees("Show older ones");
  assert.deepEqual([(await headlines()).slice(0, 2), (await headlines()).length], [["Flood", "Exercise"], 52]);
  await officer.type("Search", "QUIZ 1234.");
  await officer.sees("0 found of 2");
  await eventually(async () => String(await headlines()) === "Quiz 1234.");
});

test("at 375 px a headline has the card's width, and markup in it stays text", async (t) => {
  const site = await Site.start(t);
  const markup = "<img src=x onerror=alert(1)> Donaudampfschifffahrtsgesellschaftskapitänswarnung";
  await site.api("messages", alert(markup.replace("<", "&lt;"), { info: "<area><areaDesc>&lt;img src=x></areaDesc><circle>46,7 5</circle></area>" }));
  const officer = await site.open({ viewport: PHONE });
  await officer.press(/^Details/);
  await officer.sees("1, launch");
  const headline = officer.page.getByRole("heading", { name: markup });
  assert.ok((await headline.boundingBox()).width > 280);
  assert.equal(await officer.page.locator("img").count(), 0);
  await officer.inspect("long-headline");
});

test("a computer whose clock is a year behind sends the right times, and an old review is made anew", async (t) => {
  const site = await Site.start(t);
  const officer = await site.open({ prepare: (page) => page.clock.setFixedTime(Date.now() - 365 * 86_400_000) });
  await officer.write("Flood");
  await officer.tick("Everyone");
  await officer.press("Review");
  await officer.tick(/I have checked it/);

  const ahead = async (route) => {
    const session = await (await route.fetch()).json();
    await route.fulfill({ json: { ...session, time: new Date(Date.parse(session.time) + 600_000).toISOString() } });
  };
  const polled = () => officer.page.waitForResponse(/session/).then(() => officer.page.waitForResponse(/session/));
  await officer.page.route(/session/, ahead);
  await polled();
  await officer.press("Send the warning");
  await officer.sees("this review was old");
  assert.deepEqual(await site.messages(), []);
  await officer.page.unrouteAll({ behavior: "wait" });
  await polled();

  await officer.press("Back to the form");
  await officer.press("Review");
  await officer.confirm("Send the warning");
  const [{ state, published_at, active_until }] = await site.messages();
  assert.deepEqual([state, Math.round((Date.parse(active_until) - Date.parse(published_at)) / 600_000)], ["active", 6]);
});

test("an area that would rule no handset out is not sent as a small one", async (t) => {
  const site = await Site.start(t);
  const officer = await site.open();
  await officer.write("Landslide", { category: "Earthquake" });
  await officer.tick("A circle");
  await officer.type("Centre", "46.2, 7.3");
  await officer.type("Radius", "0,5");
  await officer.type("Name of the area", "The pass");
  await officer.press("Review");
  await officer.seesWithoutScrolling("Every handset would show this");
  assert.equal(await officer.page.getByRole("button", { name: /^Send/ }).count(), 0);
});

test("an all-clear gives each place its own words, and none to a place whose warning has not begun", async (t) => {
  const site = await Site.start(t);
  const block = (headline, severity, latitude, effective = "") =>
    `<info><category>Geo</category><category>Met</category><event>Flood</event><urgency>Immediate</urgency><severity>${severity}</severity>` +
    `<certainty>Observed</certainty>${effective}<headline>${headline}</headline><area><areaDesc>Valley</areaDesc><circle>${latitude},7 5</circle></area></info>`;
  const later = `<effective>${new Date(Date.now() + 1_800_000).toISOString().slice(0, 19)}+00:00</effective>`;
  const blocks = block("Puddles", "Minor", 44) + block("Dam burst", "Extreme", 46) + block("Later", "Severe", 48, later);
  const [dam, waiting] = [site.handset("--position=46,7", "--filter", "severity=extreme", "--filter", "category=met"), site.handset("--position=48,7")];
  await site.api("messages", alert("").replace(/<info>.*<\/info>/, blocks));
  await dam.expect("active Dam burst");

  const officer = await site.open();
  await officer.press(/^All clear/);
  await officer.sees("“Later” has not begun");
  await officer.confirm("Send the all-clear");
  await dam.expect("active Dam burst", "updated All clear: Dam burst");
  await site.api("messages", { payload: { text: "Last" } });
  await waiting.expect("active");
});

test("a correction keeps every category, and cannot turn an all-clear back into a warning", async (t) => {
  const site = await Site.start(t);
  const handset = site.handset("--filter", "category=met");
  await site.api("messages", alert("Flut").replace("<category>", "<category>Geo</category><category>"));
  const officer = await site.open();
  await handset.expect("active Flut");
  await officer.press(/^Correct/);
  await officer.type("Headline", "Hochwasser", "German");
  await officer.press("Review");
  await officer.confirm("Send the correction");
  await handset.expect("active Flut", "updated Hochwasser");

  await officer.press("All clear: Hochwasser");
  await officer.confirm("Send the all-clear");
  await officer.press("Correct: Entwarnung: Hochwasser");
  await officer.select("Urgency", "Immediate");
  await officer.press("Review");
  await officer.seesWithoutScrolling("If the danger is back, send a new warning");
});

test("what was begun on one version of a warning does not replace the next", async (t) => {
  const site = await Site.start(t);
  await site.api("messages", { id: 1, payload: { text: "Flood" }, active: "10m" });
  const officer = await site.open();
  await officer.press(/^Extend/);
  await officer.sees("I have checked it");
  await site.api("messages/3/1", { active: "12h" }, "PUT");
  await officer.select("Longer by", "3 h");
  await officer.sees("Someone has changed this meanwhile");
  assert.equal(await officer.page.evaluate(() => document.activeElement.tagName), "SELECT");

  await officer.press("Back, and change nothing");
  await officer.page.waitForResponse(/live=true/).then(() => officer.page.waitForResponse(/live=true/));
  await officer.press(/^Correct/);
  await officer.type("Text", "Flood: leave");
  await site.api("messages/3/1", { payload: { text: "All clear" } }, "PUT");
  await officer.press("Review");
  await officer.sees("still live as “All clear”");
  assert.equal(await officer.page.getByRole("button", { name: /^Send/ }).count(), 0);
});

test("a draft whose answer was lost is not called unsent, goes out once, and the page is not left without a question", async (t) => {
  const site = await Site.start(t);
  const officer = await site.open();
  await officer.write("Flood");
  await officer.tick("Everyone");
  assert.ok(await officer.page.evaluate(() => !dispatchEvent(new Event("beforeunload", { cancelable: true }))));
  await officer.press("Review");
  await officer.tick(/I have checked it/);
  await officer.page.route(/basis=/, (route) => route.fetch().then(() => route.abort()), { times: 1 });
  await officer.press("Send the warning");
  await officer.sees("NOT KNOWN");

  await officer.press("Warnings");
  await officer.sees("It is NOT KNOWN whether this went out: New warning");
  await officer.press("Go on with it");
  await officer.confirm("Send the warning");
  assert.equal((await site.messages()).length, 1);
});

test("the button of a file that cancels says so", async (t) => {
  const site = await Site.start(t);
  const original = alert("Flut");
  await site.api("messages", original);
  const references = `<references>rivers@example.org,${/<identifier>(.*?)</.exec(original)[1]},2026-01-01T06:00:00+01:00</references>`;
  const cancel = alert("").replace(">Alert<", ">Cancel<").replace(/<info>.*<\/info>/, references);
  const officer = await site.open();
  await officer.press("New warning");
  await officer.page.locator("[name=file]").setInputFiles({ name: "cancel.cap", mimeType: "text/xml", buffer: Buffer.from(cancel) });
  await officer.press("Cancel the warning");
  await officer.sees("Cancelled: “Flut”");
});
