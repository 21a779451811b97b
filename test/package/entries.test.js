import * as whole from "ringway";
import * as web from "ringway/web";
import { expect, test } from "vitest";
import * as portable from "../../dist/portable-layers.js";
import { run } from "../support/index.js";

test("ringway/web has all that ringway exports of the portable layers, as the same objects", () => {
  const inPortable = new Set(Object.values(portable).filter((value) => value === Object(value)));
  const expected = Object.entries(whole).filter(([, value]) => inPortable.has(value));
  expect(expected.map(([name]) => name)).toContain("TimerPool");
  expect(expected.filter(([name, value]) => web[name] !== value).map(([name]) => name)).toEqual([]);
});

test.skipIf(!process.features.require_module)("require gives what import gives", async () => {
  const script = `Promise.all(["ringway", "ringway/web"].map(async (name) => require(name).Arena === (await import(name)).Arena))
    .then((same) => console.log(same.join(), typeof require("ringway").pipeline))`;
  expect(await run(process.execPath, ["--input-type=commonjs", "-e", script])).toMatchObject({
    status: 0,
    stdout: "true,true function\n",
  });
});
