import { readdirSync, readFileSync } from "node:fs";
import { posix } from "node:path";
import ts from "typescript";
import { expect, test } from "vitest";

/** Each circle of imports among `sources`, a map from path to text. Imports of types and dynamic ones count too. */
function findCircles(sources) {
  const circles = [];
  const finished = new Set();
  function visit(file, path) {
    if (path.includes(file)) circles.push([...path.slice(path.indexOf(file)), file].join(" → "));
    if (path.includes(file) || finished.has(file) || !sources.has(file)) return;
    for (const { fileName } of ts.preProcessFile(sources.get(file)).importedFiles) {
      if (!fileName.startsWith(".")) continue;
      visit(`${posix.join(posix.dirname(file), fileName).replace(/\.js$/, "")}.ts`, [...path, file]);
    }
    finished.add(file);
  }
  for (const file of sources.keys()) visit(file, []);
  return circles;
}

test("no module of src imports itself by way of others", () => {
  const root = new URL("../../src/", import.meta.url);
  const files = readdirSync(root, { recursive: true })
    .map((file) => file.replaceAll("\\", "/"))
    .filter((file) => file.endsWith(".ts"));
  expect(files).toContain("shm/arena.ts");
  expect(
    findCircles(new Map(files.map((file) => [file, readFileSync(new URL(file, root), "utf8")]))),
  ).toEqual([]);
});

test("a circle is found through a type, a re-export and a dynamic import", () => {
  const sources = new Map([
    ["a.ts", 'import type { B } from "./in/b.js";'],
    ["in/b.ts", 'export * from "../c.js";'],
    ["c.ts", 'export const load = () => import("./a.js");'],
  ]);
  expect(findCircles(sources)).toEqual(["a.ts → in/b.ts → c.ts → a.ts"]);
});
