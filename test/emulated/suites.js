const files = (...names) => names.map((name) => `test/${name}.test.js`);

export const SUITES = {
  arm: { include: files("pktio/port") },
  windows: { include: files("long/systems", "cli/pipe", "bus/links") },
};
