import { expect, test } from "vitest";
import { drawChart } from "../../bench/chart.ts";
import { parseResults } from "../../bench/results.ts";

const row = (name, ratio, more) => ({
  name,
  unit: "words/s",
  ours: 3 * ratio,
  peer: 3,
  peerName: "peer",
  ...more,
});
const groupsOf = (svg) => svg.match(/<g>.*<\/g>/g);
const xOf = (text, kind) => Number(new RegExp(`class="${kind}" (?:cx="|d="M)([\\d.]+)`).exec(text)[1]);

test("ratios, spreads, floors and targets lie on one logarithmic axis", () => {
  const svg = drawChart([
    row("a", 0.1),
    row("b", 10),
    row("c", 1, { floor: 0.1, target: 10, ratios: [1, 10, 0.1] }),
  ]);
  const [tenth, ten, one] = groupsOf(svg).map((group) => xOf(group, "ratio"));
  expect(one).toBe(xOf(svg, "parity"));
  expect(ten - one).toBeGreaterThan(50);
  expect(ten - one).toBeCloseTo(one - tenth, 0);
  const marked = groupsOf(svg)[2];
  expect([xOf(marked, "floor"), xOf(marked, "target")]).toEqual([tenth, ten]);
  expect(marked).toMatch(new RegExp(`class="spread" d="M${tenth} \\d+H${ten}"`));
});

test("a miss, and a missing peer, are said in words", () => {
  const bars = { floor: 1, target: 2 };
  const svg = drawChart([
    row("a", 0.9, bars),
    row("b", 1, bars),
    row("c", 2, bars),
    row("d", 1, { peer: null }),
  ]);
  expect(groupsOf(svg).map((group) => /\w+ miss\w+/.exec(group)?.[0])).toEqual([
    "floor missed",
    "target missed",
    undefined,
    "peer missing",
  ]);
  expect(svg).not.toMatch(/NaN|Infinity/);
});

test("a wild turn ends in an arrow, and does not stretch the axis", () => {
  const [tame, wild] = [2, 5000].map((most) => groupsOf(drawChart([row("a", 2, { ratios: [1, most] })]))[0]);
  expect(xOf(wild, "ratio")).toBe(xOf(tame, "ratio"));
  expect([tame, wild].map((group) => group.match(/class="spread"/g).length)).toEqual([1, 2]);
});

test("names stay text", () => {
  expect(drawChart([row("<b>&", 1)])).toContain(">&#60;b&#62;&#38;</text>");
});

test("saved lines are read past npm's own, and a row that was run again replaces its first", () => {
  const lines = [row("a", 1), row("b", 2), row("a", 3)].map((each) => JSON.stringify(each));
  expect(parseResults(["", "> ringway bench", ...lines, ""].join("\n"))).toEqual([row("a", 3), row("b", 2)]);
  expect(() => parseResults(`${lines[0]}\n${JSON.stringify(row("b", 0))}`)).toThrow("line 2 is not a row");
  expect(() => parseResults("text")).toThrow("no rows");
});
