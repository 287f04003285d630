// @ts-check
// An SMSC on npm's `smpp`, for the tests: node smsc.js PORT MODEM_PORT TRACE_FILE [MISHAP...]
//
// It prints a line for each thing that happens, passes each message's user data to MODEM_PORT, and
// writes all bytes to TRACE_FILE for text2pcap. A mishap, "drop" or "throttle", befalls the
// submission in its place, counted from the first; "-" is none. Numbers that end in 99 are absent,
// and the queue of those that end in 98 is full.
const { appendFileSync } = require("fs");
const smpp = require("smpp");

const [port, modemPort, trace, ...mishaps] = process.argv.slice(2);
const modem = require("dgram").createSocket("udp4");
let [names, unanswered] = [0, 0];

/** @param {string} direction @param {Buffer} bytes */
const record = (direction, bytes) => appendFileSync(trace, `${direction} 0000 ${bytes.toString("hex").replace(/../g, "$& ")}\n`);

smpp.createServer((/** @type {any} */ session) => {
  let isDropped = false;
  /** @type {Buffer[]} */
  const pieces = [];
  const read = session.socket.read.bind(session.socket);
  session.socket.read = (/** @type {number} */ size) => {
    const bytes = read(size);
    if (bytes) pieces.push(bytes);
    return bytes;
  };
  session.on("pdu", () => record("I", Buffer.concat(pieces.splice(0))));
  session.on("send", (/** @type {any} */ pdu) => record("O", pdu.toBuffer()));
  session.on("error", () => {});
  session.on("bind_transceiver", (/** @type {any} */ pdu) => {
    console.log(`bind ${pdu.system_id} ${pdu.password} ${pdu.interface_version.toString(16)}`);
    session.send(pdu.response());
    session.enquire_link(() => console.log("answered"));
  });
  session.on("enquire_link", (/** @type {any} */ pdu) => {
    console.log("enquired");
    session.send(pdu.response());
  });
  session.on("submit_sm", (/** @type {any} */ pdu) => {
    if (isDropped) return;
    if (pdu.destination_addr.endsWith("98")) return session.send(pdu.response({ command_status: smpp.ESME_RMSGQFUL }));
    const mishap = mishaps.shift();
    if (mishap === "drop") {
      isDropped = true;
      return session.destroy();
    }
    if (mishap === "throttle") return session.send(pdu.response({ command_status: smpp.ESME_RTHROTTLED }));
    const header = Buffer.concat(pdu.short_message.udh);
    const userData = Buffer.concat([Buffer.of(header.length), header, pdu.short_message.message]);
    console.log(`submit ${pdu.destination_addr} ${++unanswered} ${userData.toString("hex")}`);
    modem.send(userData, Number(modemPort), "127.0.0.1");
    // Late, so that the window fills.
    setTimeout(() => {
      const name = `m${++names}`;
      unanswered--;
      session.send(pdu.response({ message_id: name }));
      if (!pdu.registered_delivery) return;
      const receipt = pdu.destination_addr.endsWith("99")
        ? { short_message: `id:${name} sub:001 dlvrd:000 stat:UNDELIV err:001 text:` }
        : { receipted_message_id: name, message_state: smpp.MESSAGE_STATE.DELIVERED };
      session.deliver_sm({ source_addr: pdu.destination_addr, esm_class: 4, ...receipt });
    }, 50);
  });
}).listen(Number(port), "127.0.0.1", () => console.log("listening"));
