// An officer's whole job, with real handsets and monitors on the broadcast.

const assert = require("node:assert/strict");
const { test } = require("node:test");
const { DESKTOP, PHONE, Site } = require("./harness.js");

for (const viewport of [DESKTOP, PHONE]) {
  test(`a warning for one district is sent, corrected and cancelled, and then a drill, at ${viewport.width} px`, async (t) => {
    const site = await Site.start(t);
    const inside = site.handset("--position=46.3,7.15", "--language", "de");
    const outside = site.handset("--position=46.1,7.5", "--drills");
    const officer = await site.open({ viewport });
    await officer.sees("No monitor is running");
    site.monitor("north mast");
    site.monitor("south mast");
    await officer.sees("2 monitors, no fault");

    await officer.write("The river is flooding the Upper Valley");
    await officer.type("What is happening", "The river has topped its banks and is still rising.", "English");
    await officer.type("What to do", "Go to higher ground now.", "English");
    await officer.type("Event", "Hochwasser", "German");
    await officer.type("Headline", "Hochwasser im oberen Tal", "German");
    await officer.type("What to do", "Gehen Sie sofort höher.", "German");
    await officer.district("Upper Valley");
    await officer.select("Ends", "After 3 hours");
    await officer.inspect("form");
    await officer.press("Review");
    for (const text of ["sounds now, on the handsets in its area", "Gehen Sie sofort höher.", /CES?T, for 3 h/, /Broadcast \(FLUTE\), polling/, /s a round/]) {
      await officer.sees(text);
    }
    await officer.inspect("review");
    assert.deepEqual(await site.messages(), []);
    await officer.confirm("Send the warning");
    await inside.expect("active Hochwasser im oberen Tal");
    await officer.sees("Heard by 2 of 2 monitors");

    await officer.press(/^Correct: The river/);
    await officer.type("Headline", "Hochwasser: Brücke gesperrt", "German");
    await officer.type("Headline", "Flood in the Upper Valley: the bridge is closed", "English");
    await officer.press("Review");
    await officer.sees("without a sound");
    await officer.confirm("Send the correction");
    await inside.expect("active Hochwasser im oberen Tal", "updated Hochwasser: Brücke gesperrt");
    await officer.press(/^Details: Flood in the Upper/);
    await officer.sees("2, launch");
    await officer.sees(/north mast \(\d+\.\d\d s\)/);
    await officer.sees("Heard by 2 of 2 monitors");
    await officer.inspect("list");

    await officer.press(/^Cancel: Flood in the Upper/);
    await officer.sees("Cancel “Flood in the Upper Valley: the bridge is closed”?");
    await officer.sees("is taken off every handset");
    await officer.inspect("cancel");
    await officer.press("Cancel the warning");
    await officer.sees("No emergency is showing");
    await inside.expect("active Hochwasser im oberen Tal", "updated Hochwasser: Brücke gesperrt", "cancelled");

    await officer.write("Evacuation exercise", { drill: true });
    await officer.tick("Everyone");
    await officer.seesWithoutScrolling("DRILL · only handsets that take drills");
    await officer.press("Review");
    await officer.sees("This is a drill, for EVERYONE");
    await officer.seesWithoutScrolling("DRILL · only handsets that take drills");
    await officer.inspect("drill");
    await officer.confirm("Send the drill");
    await outside.expect("active DRILL Evacuation exercise");
    await officer.page.locator(".card.drill", { hasText: "Evacuation exercise" }).getByText("DRILL").waitFor();
    await officer.sees("Heard by 2 of 2 monitors");
    await officer.sees("2 monitors, no fault");
    await officer.inspect("list-with-drill");

    await officer.press("Log");
    await officer.sees("DRILL: Evacuation exercise");
    await officer.inspect("log");
    assert.equal(inside.story.length, 3);
    assert.deepEqual([...officer.hosts].filter(Boolean), [new URL(site.url).host]);
    await officer.press("Sign out");
    await officer.sees("Sign in");
    await officer.inspect("sign-in");
    assert.equal(await officer.page.evaluate(() => sessionStorage.length), 0);
  });
}
