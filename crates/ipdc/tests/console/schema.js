// All the CAP that the console writes, held to the schema of CAP 1.2 by xmllint.

const assert = require("node:assert/strict");
const { execFileSync } = require("node:child_process");
const path = require("node:path");
const { test } = require("node:test");
const { Site, alert } = require("./harness.js");

const SCHEMA = path.join(__dirname, "../../../../../shared/specs/oasis-cap-1.2.xsd");

test("each choice, each kind of area and each follow-up makes valid CAP", async (t) => {
  const site = await Site.start(t, { more: "sender_name = 'Rivers & Lakes'" });
  const officer = await site.open();
  const written = [];
  officer.page.on("request", (request) => request.url().includes("dry_run") && written.push(request.postDataBuffer()));
  const review = async () => {
    await officer.page.getByRole("button", { name: "Review" }).click();
    await officer.sees("I have checked it");
  };
  const back = () => officer.page.getByRole("button", { name: "Back to the form" }).click();

  const words = "<b> & ]]> \u000B \"quoted\" 🌊 سيل";
  await officer.write(words);
  await officer.type("What to do", "One line\nand another", "English");
  await officer.district("Lakeside");
  for (let index = 1; index <= 12; index++) {
    for (const name of ["category", "severity", "urgency", "certainty"]) {
      await officer.page.selectOption(`[name=${name}]`, { index: name === "category" ? index : 1 + (index % 5) });
    }
    await review();
    await back();
  }
  await officer.tick("A polygon");
  await officer.type("Corners", "0.00000001, 179.5\n1 -179.5\n−1; −179.5");
  await officer.type("Name of the area", words);
  await officer.select("Starts", "At a set time");
  await officer.field("Start time").fill(new Date(Date.now() + 86_400_000).toISOString().slice(0, 16));
  await review();
  await back();
  await officer.tick("A circle");
  await officer.type("Centre", "-10, 0");
  await officer.type("Radius", "100");
  await officer.select("Starts", "Now");
  await review();
  await officer.confirm("Send the warning");
  await officer.write("Exercise", { drill: true });
  await officer.tick("Everyone");
  await review();
  await officer.confirm("Send the drill");

  await site.api("messages", alert("Flut", { info: "<area><areaDesc>Tal</areaDesc><polygon>46,7 47,7 47,8 46,7</polygon></area>" }));
  for (const headline of ["<b>", "Exercise", "Flut"]) {
    for (const action of ["Extend", "All clear", "Correct"]) {
      await officer.page.getByRole("button", { name: `${action}: ${headline}` }).click();
      await (action === "Correct" ? review() : officer.sees("I have checked it"));
      await officer.page.getByRole("button", { name: "Warnings" }).click();
    }
  }

  assert.equal(written.length, 24);
  for (const input of written) execFileSync("xmllint", ["--noout", "--nonet", "--schema", SCHEMA, "-"], { input, stdio: "pipe" });
  const headline = execFileSync("xmllint", ["--xpath", "string(//*[local-name()='headline'])", "-"], { input: written[0] });
  assert.equal(headline.toString().trim(), words.replace("\u000B", " "));
});
