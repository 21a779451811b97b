// udp:// ports, in network namespaces that each test makes and removes. They need root, and run with `npm run test:long`.
import { describe, expect, test } from "vitest";
import { pattern } from "../support/frames.js";
import { hasTool } from "../support/index.js";
import { CAN_RUN, eventually, exercise, interrupt, namespace, wire } from "../support/namespaces.js";
import { FRAMINGS, transport } from "../support/offloads.js";
import { startBody } from "../support/on-wire.js";

const hex = (bytes) => bytes.toString("hex");
const STAGE = new URL("../pipeline/stages/flow-counts.js", import.meta.url);
const METHODS = ["", "method=dgram,"];
const HELPERS = `import { createSocket } from "node:dgram";
  import { once } from "node:events";
  const send = (port, { handle }) => port.transmitAsync(Int32Array.of(handle));
  const sendRun = async (port, length, count) => {
    pool.allocBurst(length, burst, 0, count);
    for (let at = 0; at < count;) at += await port.transmitAsync(burst, at, count);
  };
  const until = async (check) => { for (const end = Date.now() + 20000; !check() && Date.now() < end;) await delay(2); };
  /** Waits for so many packets, and a little longer for any that should not come. */
  const collect = async (port, count, look) => {
    const all = [];
    await until(() => all.push(...drain(port, look)) >= count);
    await delay(20);
    return [...all, ...drain(port, look)];
  };
  const failure = (promise) => promise.then(() => "none", (error) => error.message);`;

const start = (host, body) => startBody(host, HELPERS, body);
const on = (host, body) => start(host, body).result;

/** Two hosts with two wires: `one` is 10.1.0.0/24 and fd01::/64, and `two` likewise. The default route is by `one`. */
function twoHosts() {
  const hosts = [namespace(), namespace()];
  for (const host of hosts)
    host.sh(
      "cd /proc/sys/net/ipv6/conf; for f in */disable_ipv6 */accept_dad */router_solicitations; do echo 0 > $f; done",
    );
  for (const name of ["one", "two"]) wire(hosts[0], name, hosts[1], name);
  hosts.forEach((host, i) =>
    host.sh(`ip address add 10.1.0.${i + 1}/24 dev one; ip address add fd01::${i + 1}/64 dev one nodad
      ip address add 10.2.0.${i + 1}/24 dev two; ip address add fd02::${i + 1}/64 dev two nodad
      ip route add default dev one
      for n in one two; do
        until ip -6 address show dev $n | grep -q fe80 && ip link show $n | grep -q "state UP"; do sleep 0.02; done
      done`),
  );
  return hosts;
}

const counter = (host, ...names) =>
  Object.values(JSON.parse(host.sh(`nstat -asjz ${names.join(" ")}`)).kernel).reduce(
    (sum, each) => sum + each,
  );
const fragmentsMade = (host) => counter(host, "IpFragCreates", "Ip6FragCreates");
const IS_FIT = CAN_RUN && ["tc", "nstat", "ethtool"].every(hasTool);

describe.skipIf(!IS_FIT).each(METHODS)("with the options ?%s", (method) => {
  test("groups and broadcasts arrive, by the chosen interface and with the chosen TTL", async () => {
    const [left, right] = twoHosts();
    const cases = [
      ["239.1.2.3", "ttl=3", "linktype=1"],
      ["239.1.2.4", "iface=two,ttl=4", "iface=two"],
      ["[ff05::7]", "iface=two,ttl=5", "iface=two"],
      ["[ff02::7]", "iface=one", "iface=one"],
      ["10.2.0.255", "ttl=6", "linktype=1"],
      ["255.255.255.255", "iface=two,ttl=7", "linktype=1"],
      ["[fd02::2]", "ttl=8", "linktype=1"],
    ];
    const urls = (column) =>
      JSON.stringify(cases.map((each, i) => `udp://${each[0]}:${7000 + i}?${method}${each[column]}`));
    const listener = start(
      right,
      `const wires = [await open("iface:one"), await open("iface:two")];
      const ports = await Promise.all(${urls(2)}.map((url) => open(url)));
      const second = await open(${urls(2)}[0]);
      console.error("ready");
      const got = await Promise.all([...ports, second].map((port) => collect(port, 1)));
      const ttl = () => packet.dstPort >= 7000 ? packet.getUint8(packet.l3Offset + (packet.ipVersion === 4 ? 8 : 7)) : [];
      return [got, wires.map((port) => drain(port, ttl).flat().sort())];`,
    );
    await listener.ready;
    await on(
      left,
      `for (const [i, url] of ${urls(1)}.entries()) {
        const port = await open(url, "transmit");
        await send(port, make("0" + i));
        await port.close();
      }
      return 0;`,
    );
    expect(await listener.result).toEqual([
      [0, 1, 2, 3, 4, 5, 6, 0].map((i) => [`0${i}`]),
      [
        [1, 3],
        [4, 5, 6, 7, 8],
      ],
    ]);
  });

  test("a port that goes both ways on a group hears the others, on its host too, and not itself", async () => {
    const result = await on(
      twoHosts()[0],
      `const results = [];
      for (const place of ["239.1.2.3:7000?iface=two,", "[ff02::7]:7000?iface=two,", "10.2.0.255:7000?"]) {
        const url = "udp://" + place + "${method}ttl=1";
        const ports = [await open(url, "both"), await open(url, "both")];
        await send(ports[0], make("aa"));
        await send(ports[1], make("bb"));
        results.push([await collect(ports[0], 1), await collect(ports[1], 1), ports[0].stats().drops]);
      }
      return results;`,
    );
    expect(result).toEqual(Array(3).fill([["bb"], ["aa"], {}]));
  });

  test("what keeps a port from its group is named", async () => {
    const result = await on(
      namespace(),
      `return Promise.all(["239.1.2.3:7000?ttl=1", "239.1.2.3:7000?iface=nothing", "[ff02::7]:7000?ttl=1"].map((rest) =>
        failure(open("udp://" + rest.replace("?", "?${method}")))));`,
    );
    expect(result).toEqual(
      [
        /cannot join the group 239.1.2.3 by its route/,
        /interface nothing/,
        /link-local, so it needs \?iface/,
      ].map((message) => expect.stringMatching(message)),
    );
  });

  test.each([
    ["10.1.0.2", 1464],
    ["[fd01::2]", 1444],
  ])("VXLAN to %s cuts frames to fit, and fragments only if asked to", async (peer, room) => {
    const [left, right] = twoHosts();
    const payload = pattern(3000);
    const frame = (proto, length) =>
      hex(FRAMINGS.IPv4(proto, transport(proto, payload.subarray(0, length), 0, 0x10)));
    const listener = start(
      right,
      `const port = await open("udp://${peer}:4789?vxlan=1");
      console.error("ready");
      return collect(port, 18, () => [packet.length, packet.verifyL4Checksum()]);`,
    );
    await listener.ready;
    const transmit = (option, sends) =>
      on(
        left,
        `const port = await open("udp://${peer}:4789?${method}vxlan=1${option}", "transmit");
        for (const [bytes, offloadSize] of ${JSON.stringify(sends)})
          await send(port, Object.assign(make(bytes), offloadSize && { offloadSize }));
        await port.close();
        return port.stats().drops;`,
      );
    const fitting = [
      [frame(6, 3000), 1000],
      [frame(17, 3000), 1200],
      [frame(6, 3000), 1460],
      [frame(17, room - 42)],
    ];
    const tooLarge = [[frame(17, room - 41)], [frame(17, 3000), 1472]];
    expect(await transmit("", [...fitting, ...tooLarge])).toEqual({ "too large": 2 });
    expect(await transmit(",mtu=1000", [[frame(6, 1400)], [frame(17, 1000)]])).toEqual({ "too large": 1 });
    expect(fragmentsMade(left)).toBe(0);
    expect(await transmit(",fragment=on", [...tooLarge, [frame(6, 3000)], [frame(17, 1)]])).toEqual({});
    expect(fragmentsMade(left)).toBeGreaterThan(0);
    const lengths = [
      [1058, 1058, 1058],
      [1242, 1242, 642],
      [room, room, 3000 + 3 * 58 - 2 * room],
      room,
      [room - 500, 1400 + 2 * 58 - (room - 500)],
      [room + 1, 1514, 1514, 98, 3058, 43],
    ];
    expect(await listener.result).toEqual(lengths.flat().map((length) => [length, "good"]));
  });
});

describe.skipIf(!IS_FIT)("on Linux's own calls", () => {
  test.each([
    ["10.1.0.2", "htb"],
    ["[fd01::2]", "htb"],
    ["10.1.0.2", "tbf"],
    ["239.1.2.3", "tbf"],
  ])("datagrams to %s are delivered or counted, singly and in runs, behind a full %s", async (peer, kind) => {
    const [left, right] = twoHosts();
    left.sh("ping -c 1 10.1.0.2; ping -c 1 fd01::2");
    left.sh(
      kind === "tbf"
        ? "tc qdisc add dev one root tbf rate 10mbit burst 3k limit 6k"
        : `tc qdisc add dev one root handle 1: htb default 1; tc class add dev one parent 1: classid 1:1 htb rate 10mbit quantum 1500
          tc qdisc add dev one parent 1:1 pfifo limit 3`,
    );
    const listener = start(
      right,
      `const [port, end] = [await open("udp://${peer}:7000"), await open("udp://10.2.0.2:7000")];
      console.error("ready");
      await end.receiveAsync(new Int32Array(1));
      const lengths = drain(port, () => packet.length);
      return [500, 501].map((length) => lengths.filter((each) => each === length).length);`,
    );
    await listener.ready;
    const { drops, local } = await on(
      left,
      `const drops = [];
      const local = ${peer === "239.1.2.3"} && await open("udp://${peer}:7000");
      for (const [length, count] of [[500, 3], [501, 24]]) {
        const port = await open("udp://${peer}:7000", "transmit");
        for (let sent = 0; sent < 960; sent += count) await sendRun(port, length, count);
        drops.push(port.stats().drops);
        await until(() => /backlog 0b/.test(sh("tc -s qdisc show dev one root")));
      }
      await send(await open("udp://10.2.0.2:7000", "transmit"), make("00"));
      return { drops, local: local && drain(local).length };`,
    );
    const delivered = await listener.result;
    expect(drops).toEqual(delivered.map((count) => ({ kernel: 960 - count })));
    expect(Math.min(...delivered)).toBeGreaterThan(0);
    // Listeners on the sending host get theirs before the queue, and only once.
    expect(local).toBe(peer === "239.1.2.3" && 1920);
  });

  test("ICMP errors cost no datagram, fill no buffer and keep no port awake", async () => {
    const result = await on(
      twoHosts()[0],
      `const results = [];
      for (const host of ["127.0.0.1", "[::1]"]) {
        const port = await open("udp://" + host + ":7000?local=" + host + ":7001", "both");
        const refused = () => Object.values(JSON.parse(sh("nstat -asjz UdpNoPorts Udp6NoPorts")).kernel).reduce((a, b) => a + b);
        const before = refused();
        for (let i = 0; i < 300; i++) await sendRun(port, 100, 1 + (i % 3));
        const arrived = refused() - before;
        const receive = port.receive;
        let calls = 0;
        port.receive = (...args) => (calls++, receive.apply(port, args));
        const receiving = port.receiveAsync(burst);
        await delay(100);
        const queued = /:1B59 \\S+ \\S+ \\S+:(\\S+)/.exec(sh("cat /proc/net/udp /proc/net/udp6"))[1];
        await send(await open("udp://" + host + ":7001", "transmit"), make("aa"));
        results.push([arrived, await receiving, calls < 20, queued, port.stats().drops]);
        await port.close();
      }
      return results;`,
    );
    expect(result).toEqual(Array(2).fill([600, 1, true, "00000000", {}]));
  });

  test.each([
    ["10.1.0.1", "10.1.0.2", "", 1450],
    ["fd01::1", "fd01::2", "udp6zerocsumtx udp6zerocsumrx", 1430],
  ])(
    "a host behind a bridge reaches Linux's vxlan device from %s, with no fragments",
    async (near, far, flags, mtu) => {
      const [middle, right] = twoHosts();
      const left = namespace();
      wire(left, "eth", middle, "west");
      left.sh(`ip address add 10.9.0.1/24 dev eth; ip link set eth mtu ${mtu}`);
      right.sh(`ip link add name vx type vxlan id 42 remote ${near} dstport 4789 dev one ${flags}
      ip address add 10.9.0.2/24 dev vx; ip link set vx up; ethtool -K one rx off`);
      const place = (host) => (host.includes(":") ? `[${host}]:4789` : `${host}:4789`);
      const url = `udp://${place(far)}?vxlan=42,local=${place(near)}`;
      const tunnel = middle.ringway("forward", "iface:west", url, "--both-ways");
      await middle.listens(1);
      await eventually(() => middle.sh("cat /proc/net/udp /proc/net/udp6").includes(":12B5"));
      left.sh("ping -c 1 -w 10 10.9.0.2");
      await exercise(left, right);
      const { stderr } = await interrupt(tunnel);
      expect([fragmentsMade(middle), counter(right, "TcpInCsumErrors"), stderr]).toEqual([
        0,
        0,
        expect.not.stringMatching(/too large|malformed/),
      ]);
    },
  );

  test("status() and VXLAN follow the path's MTU, and its link", async () => {
    const result = await on(
      twoHosts()[0],
      `const [tunnel, plain] = [await open("udp://10.2.0.2:4789?vxlan=1", "transmit"), await open("udp://[fd02::2]:9?linktype=101", "transmit")];
      const [listener, loose, wire] = [await open("udp://239.1.2.3:9?iface=two"), await open("udp://0.0.0.0:10"), await open("iface:two")];
      const results = [tunnel.status(), plain.status().mtu, listener.status().mtu, loose.status() ?? "none"];
      sh("ping -c 1 10.2.0.2; ip route add 10.2.0.2 dev two mtu 1000");
      await send(tunnel, make("${hex(FRAMINGS.IPv4(6, transport(6, pattern(1200))))}"));
      results.push(drain(wire, () => packet.proto === 17 ? packet.length - 14 : []).flat(), tunnel.status().mtu, tunnel.stats().drops);
      sh("ip link set one down; ip link set two down");
      await send(tunnel, make("00".repeat(60)));
      results.push(tunnel.status().up, listener.status().up, tunnel.stats().drops);
      sh("ip link del two");
      return [...results, await failure(listener.receiveAsync(burst))];`,
    );
    expect(result).toEqual([
      { mtu: 1450, up: true },
      1452,
      1458,
      "none",
      [1000, 388],
      950,
      {},
      false,
      false,
      { unreachable: 1 },
      expect.stringMatching(/has been deleted/),
    ]);
  });

  test("a tap's timestamps follow a step of the clock", async () => {
    const result = await on(
      namespace(),
      `const port = await open("tap:mine");
      sh("ip address add 10.9.0.1/24 dev mine; ip neigh add 10.9.0.2 lladdr 02:00:00:00:00:02 dev mine");
      await until(() => port.status().up);
      const { now } = Date;
      const { realTime } = await import("${new URL("../../dist/shm/index.js", import.meta.url)}");
      realTime.dateMs = () => now() + 3600e3;
      createSocket("udp4").send("hello", 9, "10.9.0.2");
      return collect(port, 1, () => Math.round((packet.seconds - now() / 1000) / 600));`,
    );
    expect(result).toEqual([6]);
  });

  /** Starts copies that count by flow, and waits until their sockets take datagrams. `flowsOf` gives each one's counts. */
  const COPIES = `const seen = new Int32Array(new SharedArrayBuffer(4));
    const copiesAt = async (url, copies) => {
      const run = pipeline({ copies }).from(url).stage(new URL("${STAGE}"), { name: "counts", order: "flow", options: { seen } }).start();
      const socket = createSocket("udp4");
      const hello = Buffer.from((url.includes("vxlan") ? "0800000000000100" : "") + "00".repeat(60), "hex");
      await until(() => (socket.send(hello, 7000, "127.0.0.1"), run.progress()[0].received > 0));
      return run;
    };
    const post = (socket, bytes, host = "127.0.0.1") => new Promise((resolve) => socket.send(bytes, 7000, host, resolve));
    const flowsOf = async (run, posted) => {
      // A copy drops what it has just read if another closes meanwhile, so empty sockets are not enough to stop on.
      await until(() => Atomics.load(seen, 0) >= posted);
      await until(() => sh("cat /proc/net/udp /proc/net/udp6").match(/:1B58 .*/g).every((line) => line.includes("00000000:00000000")));
      run.stop();
      return (await run.done).results.counts.map((byPort) => Object.entries(byPort).filter(([port]) => port >= 100).map(([, count]) => count));
    };`;

  test.each([
    ["127.0.0.1", "02001b587f000001".padEnd(32, "0")],
    ["0.0.0.0", "02001b58".padEnd(32, "0")],
    ["[::]", "0a001b58".padEnd(56, "0")],
  ])(
    "copies at %s get each datagram once and a sender's on one, and let no other listener in",
    async (host, sockaddr) => {
      const url = `udp://${host}:7000`;
      const { counts, intruders, left } = await on(
        twoHosts()[0],
        `${COPIES}
        const run = await copiesAt("${url}", 2);
        const libc = (await import("koffi")).default.load(null);
        const name = Buffer.from("${sockaddr}", "hex");
        const fd = libc.func("int socket(int, int, int)")(name[0], 2, 0);
        libc.func("int setsockopt(int, int, int, void *, int)")(fd, 1, 15, Int32Array.of(1), 4);
        const intruders = [await failure(open("${url}")), await failure(pipeline({ copies: 2 }).from("${url}", { seconds: 1 }).to("null:").run()),
          libc.func("int bind(int, void *, int)")(fd, name, name.length)];
        const frame = Buffer.from("${hex(FRAMINGS.IPv4(17, transport(17, pattern(9))))}", "hex");
        const senders = Array.from({ length: 40 }, () => createSocket("udp4").bind());
        for (let i = 0; i < 800; i++) {
          frame.writeUInt16BE(100 + (i % 40), 34);
          await post(senders[i % 40], frame);
        }
        // Linux gives a broadcast or a multicast to every socket at a wildcard address.
        senders[0].setBroadcast(true);
        frame.writeUInt16BE(200, 34);
        for (let i = 0; i < 20; i++) await post(senders[0], frame, ${host === "127.0.0.1"} ? "127.0.0.1" : "10.1.0.255");
        frame.writeUInt16BE(201, 34);
        for (let i = 0; i < 20; i++) await (${host === "[::]"} ? post(createSocket("udp6"), frame, "ff02::1%one") : post(senders[0], frame));
        const counts = await flowsOf(run, 840);
        return { counts, intruders, left: sh("cat /proc/net/udp /proc/net/udp6").includes(":1B58 ") };`,
      );
      const inUse = expect.stringMatching(/address already in use/);
      expect([counts.flat(), intruders, left]).toEqual([Array(42).fill(20), [inUse, inUse, -1], false]);
      expect(Math.min(...counts.map((each) => each.length))).toBeGreaterThan(0);
    },
  );

  test("copies share out one VXLAN sender's flows, and keep both directions of each together", async () => {
    const body = transport(17, pattern(9));
    const extended = FRAMINGS.IPv6(60, Buffer.concat([Buffer.from("1100010400000000", "hex"), body]));
    const frames = [
      FRAMINGS.IPv4(17, body),
      FRAMINGS.VLAN(6, transport(6, body)),
      FRAMINGS.IPv6(17, body),
      extended,
    ];
    const counts = await on(
      namespace(),
      `${COPIES}
      const run = await copiesAt("udp://127.0.0.1:7000?vxlan=1", 3);
      const senders = [createSocket("udp4"), createSocket("udp4")];
      for (const [kind, frame] of ${JSON.stringify(frames.map(hex))}.entries()) {
        for (let i = 0; i < 120; i++) {
          const { l3Offset, l4Offset, ipVersion } = make(frame);
          // Frames with an extension header are of the same flows as those without.
          packet.setUint16(l4Offset, 100 + 100 * Math.min(kind, 2) + (i >> 1));
          const bytes = packet.toBytes();
          const swap = (at, size) => (packet.copyIn(at, bytes.subarray(at + size, at + 2 * size)), packet.copyIn(at + size, bytes.subarray(at, at + size)));
          if (i % 2) (swap(l4Offset, 2), ipVersion === 4 ? swap(l3Offset + 12, 4) : swap(l3Offset + 8, 16));
          await post(senders[i % 2], [Buffer.from("0800000000000100", "hex"), packet.toBytes()]);
          packet.free();
        }
      }
      return flowsOf(run, 480);`,
    );
    expect(counts.flat().sort()).toEqual([...Array(120).fill(2), ...Array(60).fill(4)]);
    expect(Math.min(...counts.map((each) => each.length))).toBeGreaterThan(40);
  });

  test("what the copies have not read when they close is counted, and a copy's death frees the address", async () => {
    const result = await on(
      namespace(),
      `${COPIES}
      const common = pool.arena.createBurst(288).fill(0).byteOffset;
      const copy = (index) => Port.open("udp://127.0.0.1:7000", { pool, mode: "receive", share: { index, count: 2, byFlow: true, common } });
      const ports = [await copy(1), await copy(0)];
      for (let i = 0; i < 40; i++) for (let n = 0, socket = createSocket("udp4"); n < 20; n++) await post(socket, "a");
      for (const port of ports) await port.close();
      const results = [ports[0].stats().drops.stopped + ports[1].stats().drops.stopped];
      for (const victim of [0, 1]) {
        const workers = [];
        process.on("worker", (worker) => workers.push(worker));
        const run = await copiesAt("udp://127.0.0.1:7000", 2);
        const ended = failure(run.done);
        await workers[victim].terminate();
        results.push(/exited/.test(await ended), sh("cat /proc/net/udp").includes(":1B58 "));
      }
      return results;`,
    );
    expect(result).toEqual([800, true, false, true, false]);
  });
});
