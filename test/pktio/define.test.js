import { definePort } from "ringway";
import { expect, test } from "vitest";

test("definePort can be the callback of map, and still refuses unknown traits", () => {
  const drivers = [() => ({}), () => ({})];
  expect(drivers.map(definePort).map(({ openDriver }) => openDriver)).toEqual(drivers);
  expect(() => definePort(drivers[0], { split: "any" })).toThrow("split");
});
