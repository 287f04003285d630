// A service of its own for each test, handsets on its broadcast, and its console in Chromium.
// The command is the one that the variable IPDC names.

const assert = require("node:assert/strict");
const { execFileSync, spawn } = require("node:child_process");
const fs = require("node:fs");
const os = require("node:os");
const path = require("node:path");
const readline = require("node:readline");
const { after } = require("node:test");
const { chromium } = require("playwright-core");

const DISTRICTS = path.join(__dirname, "../../../../examples/districts.geojson");
const AXE = fs.readFileSync(require.resolve("axe-core/axe.min.js"), "utf8");
const TIMEOUT = 60_000;
const DESKTOP = { width: 1280, height: 800 };
const PHONE = { width: 375, height: 667 };

let launched;
after(async () => (await launched)?.close());

function browser() {
  const executablePath = process.env.PATH.split(path.delimiter).map((folder) => path.join(folder, "chromium")).find(fs.existsSync);
  return (launched ??= chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic"] }));
}

/** Below the range that the system gives out, and apart from that of the other tests. */
const somePort = () => 2000 + Math.floor(Math.random() * 6000);

async function eventually(isTrue, what = isTrue.toString()) {
  for (const end = Date.now() + TIMEOUT; !(await isTrue()); ) {
    assert.ok(Date.now() < end, `never came true: ${what}`);
    await new Promise((resolve) => setTimeout(resolve, 50));
  }
}

class Site {
  /** `server` and `more` go on in the tables `[server]` and `[console]`. */
  static async start(test, { server = "", more = "" } = {}) {
    const site = Object.assign(new Site(), { test, folder: fs.mkdtempSync(path.join(os.tmpdir(), "console-")), processes: [] });
    site.bootstrap = `224.0.23.14:${somePort()}`;
    site.configure = (port) =>
      fs.writeFileSync(
        path.join(site.folder, "serve.toml"),
        `bootstrap.address = '${site.bootstrap}'\n[server]\nlisten = '127.0.0.1:${port}'\n${server}\n` +
          `[console]\nsender = 'warnings@example.org'\nlanguages = ['en', 'de']\ndistricts = '${DISTRICTS}'\ngeocodes.DISTRICT = 'code'\n${more}\n` +
          `[[channel]]\nname = 'pdn'\nflute = '239.255.73.1:${somePort()}'`,
      );
    test.after(() => {
      for (const child of site.processes) child.kill("SIGKILL");
      fs.rmSync(site.folder, { recursive: true, maxRetries: 5 });
    });
    site.configure(0);
    await site.serve();
    // So that a restart comes back where the page looks for it.
    site.configure(new URL(site.url).port);
    return site;
  }

  #spawn(...words) {
    const env = { ...process.env, IPDC_TOKEN: this.token ?? "", XDG_STATE_HOME: this.folder };
    const child = spawn(process.env.IPDC, words, { cwd: this.folder, env, stdio: ["ignore", "pipe", "ignore"] });
    this.processes.push(child);
    return [child, readline.createInterface({ input: child.stdout })];
  }

  async serve() {
    const [child, lines] = this.#spawn("serve", "--config", "serve.toml");
    this.service = child;
    for await (const line of lines) {
      const [name, value] = line.split(/\s+/);
      if (name === "token") this.token = value;
      if (name === "console") return (this.url = value);
    }
    assert.fail("the service has not started");
  }

  newToken(name, scopes) {
    return execFileSync(process.env.IPDC, ["token", "create", name, "--scope", scopes, "--config", "serve.toml"], { cwd: this.folder }).toString().trim();
  }

  async api(route, body, method = body === undefined ? "GET" : "POST") {
    const request = { method, headers: { Authorization: `Bearer ${this.token}` }, body: body?.constructor === Object ? JSON.stringify(body) : body };
    const response = await fetch(`${this.url}v1/${route}`, request);
    const bytes = Buffer.from(await response.arrayBuffer());
    assert.ok(response.ok, bytes.toString());
    return route.endsWith("payload") ? bytes : JSON.parse(bytes);
  }

  async messages() {
    return (await this.api("messages")).messages;
  }

  /** Its `story` has what its user notices, such as `active Flood`. */
  handset(...options) {
    const story = [];
    this.#spawn("receive", "--json", "--duration", "10m", "--bootstrap", this.bootstrap, ...options)[1].on("line", (line) => {
      const { event, headline, drill } = JSON.parse(line);
      if (event !== "loaded") story.push([event, drill && "DRILL", headline].filter(Boolean).join(" "));
    });
    const expect = async (...events) => {
      await eventually(() => story.length >= events.length, `${events}, after ${story}`);
      assert.deepEqual(story, events);
    };
    return { story, expect };
  }

  monitor(name, bootstrap = this.bootstrap) {
    return this.#spawn("monitor", "--server", this.url, "--name", name, "--duration", "10m", "--bootstrap", bootstrap)[0];
  }

  /** The console, with an officer signed in. */
  async open({ token = this.token, prepare, ...options } = {}) {
    const context = await (await browser()).newContext({ viewport: DESKTOP, timezoneId: "Europe/Zurich", locale: "en-GB", ...options });
    const page = await context.newPage();
    page.setDefaultTimeout(TIMEOUT);
    const officer = new Officer(page);
    page.on("pageerror", (error) => officer.errors.push(error.message));
    page.on("request", (request) => officer.hosts.add(new URL(request.url()).host));
    this.test.after(async () => {
      await context.close();
      assert.deepEqual(officer.errors, []);
    });
    await prepare?.(page);
    await page.goto(this.url);
    await officer.type("Token", token);
    await officer.press("Sign in");
    await officer.sees("Sign out");
    return officer;
  }
}

/** Uses the page by keyboard alone: every control is reached with Tab. */
class Officer {
  errors = [];
  hosts = new Set();

  constructor(page) {
    this.page = page;
  }

  async reach(locator) {
    const target = await locator.first().elementHandle();
    await target.waitForElementState("visible");
    for (let presses = 0; presses < 150; presses++) {
      const key = await target.evaluate((control) => {
        const focused = document.activeElement;
        if (control === focused) return null;
        // Tab enters a group of radio buttons only once.
        if (control.type === "radio" && control.name === focused.name) return "ArrowDown";
        const isEarlier = control.compareDocumentPosition(focused) & Node.DOCUMENT_POSITION_FOLLOWING;
        return isEarlier ? "Shift+Tab" : "Tab";
      });
      if (!key) return;
      await this.page.keyboard.press(key);
    }
    assert.fail(`the keyboard does not reach ${locator}`);
  }

  /** `language` is the name of the group that the field is in. */
  field(label, language) {
    const within = language ? this.page.getByRole("group", { name: language }) : this.page;
    return within.getByLabel(new RegExp(`^\\s*${label}`)).filter({ visible: true });
  }

  async type(label, text, language) {
    await this.reach(this.field(label, language));
    await this.page.keyboard.press("Control+A");
    await this.page.keyboard.insertText(text);
  }

  async select(label, option) {
    const list = this.page.getByRole("combobox", { name: label });
    await list.getByRole("option", { name: option }).first().waitFor({ state: "attached" });
    await this.reach(list);
    await this.page.keyboard.press("Home");
    const chosen = () => list.evaluate((select) => select.selectedOptions[0].text);
    for (let presses = 0; presses < 60 && !(await chosen()).startsWith(option); presses++) await this.page.keyboard.press("ArrowDown");
    assert.ok((await chosen()).startsWith(option), option);
  }

  async tick(name) {
    const box = this.page.getByRole("checkbox", { name }).or(this.page.getByRole("radio", { name }));
    await this.reach(box);
    if (!(await box.first().isChecked())) await this.page.keyboard.press("Space");
  }

  async press(name) {
    await this.reach(this.page.getByRole("button", { name, exact: typeof name === "string" }));
    await this.page.keyboard.press("Enter");
  }

  async sees(text) {
    await this.page.getByText(text).filter({ visible: true }).first().waitFor();
  }

  /** That text is within the window, and under no banner. */
  async seesWithoutScrolling(text) {
    await this.sees(text);
    const isOnTop = await this.page.getByText(text).filter({ visible: true }).first().evaluate((element) => {
      const { x, y, width, height } = element.getBoundingClientRect();
      return element.contains(document.elementFromPoint(x + width / 2, y + height / 2));
    });
    assert.ok(isOnTop, `${text} is off screen`);
  }

  /** Fills in all but the area. */
  async write(headline, { drill = false, category = "Weather" } = {}) {
    await this.press(drill ? "New drill" : "New warning");
    await this.select("Category", category);
    await this.select("Severity", "Severe");
    await this.select("Urgency", "Immediate");
    await this.select("Certainty", "Observed");
    await this.type("Event", "Flood", "English");
    await this.type("Headline", headline, "English");
  }

  async district(name) {
    await this.tick("Districts");
    await this.type("Find a district", name.slice(0, 4).toLowerCase());
    await this.tick(name);
  }

  /** From a review to the list. */
  async confirm(verb) {
    await this.tick(/I have checked it/);
    await this.press(verb);
    await this.sees("Live emergencies");
  }

  /** Holds the screen to axe-core and to the window's width. With IPDC_SCREENSHOTS=FOLDER it also takes its picture. */
  async inspect(name) {
    await this.page.evaluate(AXE);
    for (const colorScheme of ["dark", "light"]) {
      await this.page.emulateMedia({ colorScheme });
      const { violations } = await this.page.evaluate(() => axe.run());
      const grave = violations.filter(({ impact }) => ["serious", "critical"].includes(impact));
      assert.deepEqual(grave.map(({ id, nodes }) => `${name}, ${colorScheme}: ${id}: ${nodes[0].html} ${nodes[0].failureSummary}`), []);
      if (process.env.IPDC_SCREENSHOTS) {
        const file = `${name}-${this.page.viewportSize().width}-${colorScheme}.png`;
        await this.page.screenshot({ path: path.join(process.env.IPDC_SCREENSHOTS, file), fullPage: true });
      }
    }
    assert.ok(await this.page.evaluate(() => document.documentElement.scrollWidth <= innerWidth), `${name} is wider than the window`);
  }
}

/** An authority's alert. `info` goes on in its block. */
function alert(headline, { status = "Actual", info = "", declaration = "" } = {}) {
  return (
    `${declaration}<alert xmlns="urn:oasis:names:tc:emergency:cap:1.2"><identifier>${Math.random()}</identifier><sender>rivers@example.org</sender>` +
    `<sent>2026-01-01T06:00:00+01:00</sent><status>${status}</status><msgType>Alert</msgType><scope>Public</scope><info><language>de</language>` +
    `<category>Met</category><event>Flut</event><urgency>Immediate</urgency><severity>Severe</severity><certainty>Observed</certainty>` +
    `<headline>${headline}</headline>${info}</info></alert>`
  );
}

module.exports = { DESKTOP, PHONE, Site, alert, eventually };
