// The map, templates, follow-ups, approvals and what a token sees.

const assert = require("node:assert/strict");
const http = require("node:http");
const { test } = require("node:test");
const { Site, alert, eventually } = require("./harness.js");

const areasOf = async (site) => (await site.api(`messages/3/${(await site.messages())[0].id}/content`)).alert.blocks[0].areas;

test("districts, a polygon and a circle are picked on the map, by pointer and by keyboard", async (t) => {
  const asked = [];
  const tiles = http.createServer((request, response) => {
    asked.push(request.url);
    response.writeHead(200, { "Content-Type": "image/svg+xml" }).end('<svg xmlns="http://www.w3.org/2000/svg"/>');
  });
  await new Promise((resolve) => tiles.listen(0, "127.0.0.1", resolve));
  t.after(() => tiles.close().closeAllConnections());
  const site = await Site.start(t, { more: `tiles = 'http://127.0.0.1:${tiles.address().port}/{z}/{x}/{y}.png'` });
  const officer = await site.open();
  const map = officer.page.getByRole("application");
  const click = async (right, down) => {
    const { width, height } = await map.boundingBox();
    await map.click({ position: { x: right * width, y: down * height } });
  };

  await officer.write("By district");
  await click(0.35, 0.25);
  await click(0.65, 0.75);
  await officer.sees("Chosen: South Hills, Upper Valley.");
  await officer.press("Review");
  await officer.confirm("Send the warning");
  assert.deepEqual((await areasOf(site)).map((area) => area.geocodes), [[["DISTRICT", "D4"]], [["DISTRICT", "D1"]]]);
  // The tile of 46.2 north, 7.3 east.
  assert.ok(asked.includes("/10/532/363.png"), String(asked));

  await officer.write("By polygon");
  await officer.tick("A polygon");
  await officer.reach(map);
  for (const key of ["Space", "ArrowRight", "ArrowRight", "Space", "ArrowUp", "ArrowUp", "Space"]) await officer.page.keyboard.press(key);
  await officer.type("Name of the area", "Triangle");
  await officer.inspect("polygon");
  await officer.press("Review");
  await officer.confirm("Send the warning");
  const [first, east, north, last] = (await areasOf(site))[0].polygons[0];
  assert.ok(Math.abs(first[0] - 46.2) < 0.01 && Math.abs(first[1] - 7.32) < 0.01, String(first));
  assert.ok(east[1] > first[1] && east[0] === first[0] && north[0] > east[0] && [undefined, String(first)].includes(last?.toString()));

  await officer.write("By circle");
  await officer.tick("A circle");
  await click(0.5, 0.5);
  await click(0.5, 0.5 - 1 / 2.2);
  await officer.type("Name of the area", "Round the middle");
  await officer.press("Review");
  await officer.confirm("Send the warning");
  // From the middle of the districts to their northern edge is 0.2 degrees.
  const [[latitude, longitude, radius]] = (await areasOf(site))[0].circles;
  assert.ok(Math.abs(latitude - 46.2) < 0.01 && Math.abs(longitude - 7.32) < 0.01 && Math.abs(radius - 22.2) < 0.6, `${latitude} ${longitude} ${radius}`);
});

test("a template has the words for the next officer, but no area, and an unsent draft is kept", async (t) => {
  const site = await Site.start(t);
  const first = await site.open();
  await first.write("Flood at ...");
  await first.select("Another language", "French");
  await first.press("Add language");
  await first.type("Event", "Crue", "French");
  await first.district("Lakeside");
  await first.press("Warnings");
  await first.press("Go on with it");
  await first.reach(first.page.getByText("Save or delete a template"));
  await first.page.keyboard.press("Enter");
  await first.type("Template name", "Flood / river");
  await first.press("Save template");
  await first.sees("is saved");

  const second = await site.open({ token: site.newToken("second", "read,emergency") });
  await second.press("New warning");
  await second.select("Template", "Flood / river");
  await second.press("Use template");
  assert.equal(await second.field("Headline", "English").inputValue(), "Flood at ...");
  await second.press("Review");
  await second.sees("Give the headline in French");
  await second.type("Headline", "Crue", "French");
  await second.press("Review");
  await second.sees("Choose who is warned.");

  await first.press("Delete template");
  await first.sees("is deleted");
  assert.deepEqual((await site.api("templates")).templates, {});
});

test("an authority's alert is extended whole and cleared without a sound, and so is a plain text", async (t) => {
  const site = await Site.start(t);
  const handset = site.handset("--position=46,7");
  const info = "<resource><resourceDesc>Ton</resourceDesc><mimeType>audio/wav</mimeType><derefUri>c2lyZW4=</derefUri></resource><area><areaDesc>Tal</areaDesc><circle>46,7 5</circle></area>";
  const officer = await site.open();
  const utf16 = Buffer.from(`\uFEFF${alert("Überflutung", { info, declaration: '<?xml version="1.0" encoding="UTF-16"?>' })}`, "utf16le");
  for (const [body, headline, cleared] of [[utf16, "Überflutung", "Entwarnung: Überflutung"], [{ payload: { text: "Quake" } }, "Quake", "All clear: Quake"]]) {
    const { id, active_until } = await site.api("messages", body);
    await eventually(() => handset.story.at(-1)?.startsWith("active"));
    await officer.press(`Extend: ${headline}`);
    await officer.select("Longer by", "3 h");
    await officer.sees(/for (3 h 59 min|4 h)/);
    await officer.confirm("Extend the warning");
    const longer = await site.api(`messages/3/${id}`);
    assert.equal(Math.round((Date.parse(longer.active_until) - Date.parse(active_until)) / 60_000), 180);
    assert.equal((await site.api(`messages/3/${id}/payload`)).includes("c2lyZW4="), body === utf16);

    await officer.press(`All clear: ${headline}`);
    await officer.confirm("Send the all-clear");
    await officer.sees(`Sent: “${cleared}”`);
    const clear = await site.api(`messages/3/${id}`);
    assert.equal(Math.round((Date.parse(clear.active_until) - Date.parse(clear.published_at)) / 300_000), 6);
  }
  await eventually(() => handset.story.at(-1) === "updated");
  assert.deepEqual(handset.story.filter((line) => !line.startsWith("updated")), ["active Überflutung", "active"]);
  assert.ok(handset.story.includes("updated Entwarnung: Überflutung"));
});

test("a warning waits for a second officer, who reviews it too, and a cancel does not", async (t) => {
  const site = await Site.start(t, { server: "approval = true" });
  const [first, second] = [await site.open(), await site.open({ token: site.newToken("night-lead", "read,emergency") })];
  for (const headline of ["A slip", "Flood"]) {
    await first.write(headline);
    await first.district("Lakeside");
    await first.press("Review");
    await first.confirm("Ask for approval");
    await first.sees("NOT SENT YET");
  }
  await first.press("Open: Flood");
  await first.sees("Another person has to approve this");
  assert.equal(await first.page.getByRole("button", { name: /^Approve/ }).count(), 0);
  await first.press("Back, and change nothing");

  await second.sees("Flood");
  await second.inspect("approvals");
  await second.press("Review: A slip");
  await second.press("Reject it");
  await first.sees("rejected by night-lead");
  assert.deepEqual(await site.messages(), []);
  await second.press("Review: Flood");
  await second.confirm("Approve and send the warning");
  await first.press("Cancel: Flood");
  await first.press("Cancel the warning");
  await first.sees("Cancelled: “Flood”");
  await first.press("Log");
  for (const text of ["Sent, approved by night-lead", "Asked for approval", "Rejected"]) await first.sees(text);
});

test("a token sees only what it allows, and a monitor's fault is on the page", async (t) => {
  const site = await Site.start(t);
  await site.api("messages", { payload: { text: "Flood" } });
  const offered = async (officer) => (await officer.page.getByRole("button").allInnerTexts()).join();
  const reader = await site.open({ token: site.newToken("reader", "read") });
  await reader.sees("Flood");
  assert.equal(await offered(reader), "Warnings,Log,Sign out,Details");
  const writer = await site.open({ token: site.newToken("writer", "emergency") });
  await writer.sees("Your token cannot read");
  assert.equal(await offered(writer), "Warnings,New warning,New drill,Sign out");

  const clerk = await site.open({ token: site.newToken("clerk", "read,publish") });
  await clerk.press("Other message");
  await clerk.type("Text", "Quiz");
  await clerk.type("Type", "300");
  await clerk.press("Review");
  await clerk.sees("Choose who gets it");
  await clerk.tick("Everyone");
  await clerk.inspect("other");
  await clerk.press("Review");
  await clerk.confirm("Send the message");
  await clerk.sees("Type 300");
  assert.equal(await offered(clerk), "Warnings,Other message,Log,Sign out,Details,Details,Correct,Extend,Cancel");

  site.monitor("deaf", "224.0.23.14:1999");
  await reader.sees("Heard by 0 of 1 monitor");
  await reader.sees("Monitor deaf: no packet of any channel is heard");
  await reader.inspect("fault");
  await reader.page.evaluate(() => sessionStorage.setItem("token", "revoked"));
  await reader.sees("Your token is no longer valid");
});
