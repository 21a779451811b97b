// Holds the manual's text to the code: its links, its coverage of what a user can meet, and its style.
import { existsSync } from "node:fs";
import { join, posix } from "node:path";
import ts from "typescript";
import { expect, test } from "vitest";
import { ringway, ROOT } from "./support/index.js";
import { blocksOf, filesIn, PAGES, textOf } from "./support/manual.js";

const proseOf = (page) => textOf(page).replace(/^```[^]*?^```/gm, "");
const capturesOf = (text, pattern) => [...text.matchAll(pattern)].map((match) => match[1]);

/** The anchors that GitHub gives a page's headings. */
const anchorsOf = (page) =>
  capturesOf(proseOf(page), /^#+ (.*)/gm).map((heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  );

const linksOf = (page) =>
  capturesOf(proseOf(page), /\]\(([^)]+)\)/g)
    .filter((link) => !/^https?:/.test(link))
    .map((link) => {
      const [path, anchor] = link.split("#");
      return { page, target: path === "" ? page : posix.join(posix.dirname(page), path), anchor };
    });

function nodesOf(source) {
  const nodes = [];
  const visit = (node) => {
    nodes.push(node);
    node.forEachChild(visit);
  };
  visit(ts.createSourceFile("code.ts", source, ts.ScriptTarget.Latest, true));
  return nodes;
}

test("links lead to files and headings that exist", () => {
  const links = PAGES.flatMap(linksOf);
  expect(links.length).toBeGreaterThan(100);
  const isSound = ({ target, anchor }) =>
    existsSync(join(ROOT, target)) && (anchor === undefined || anchorsOf(target).includes(anchor));
  expect(links.filter((link) => !isSound(link))).toEqual([]);
});

test.each(["README.md", "docs/README.md"])("%s leads to every page", (index) => {
  const reached = [index, ...linksOf(index).map(({ target }) => target)];
  expect(filesIn("docs", ".md").filter((page) => !reached.includes(page))).toEqual([]);
});

test("every example with a usage line names its own file, and is listed", () => {
  const listed = linksOf("examples/README.md").map(({ target }) => target);
  const programs = filesIn("examples", ".ts").filter((file) => textOf(file).includes("// Usage:"));
  expect(programs.length).toBeGreaterThan(10);
  for (const file of programs) {
    expect(textOf(file)).toContain(`// Usage: npx tsx ${posix.basename(file)}`);
    expect(listed).toContain(file);
  }
});

test("every error code is explained", () => {
  const codesIn = (page) => new Set(textOf(page).match(/ERR_[A-Z_]+/g));
  expect(codesIn("docs/errors.md")).toEqual(codesIn("src/shm/errors.ts"));
});

test("every reason that the source spells out in a call to drop is listed", () => {
  const calls = filesIn("src", ".ts")
    .filter((file) => !file.startsWith("src/cli/"))
    .flatMap((file) => textOf(file).match(/\b(drop|countDrop)\(.*/g) ?? []);
  const reasons = new Set(calls.flatMap((call) => capturesOf(call, /"([^"]+)"/g)));
  expect(reasons.size).toBeGreaterThan(15);
  expect([...reasons].filter((reason) => !textOf("docs/errors.md").includes(`\`${reason}\``))).toEqual([]);
});

test("every flag of the command is described", async () => {
  const helps = await Promise.all(["flows", "forward", "bench"].map((name) => ringway([name, "--help"])));
  const flags = helps.flatMap(({ stdout }) => capturesOf(stdout, /^ {2}(--[a-z-]+)/gm));
  expect(flags.length).toBeGreaterThan(30);
  const described = proseOf("docs/cli.md").match(/--[a-z-]+/g);
  expect(flags.filter((flag) => !described.includes(flag))).toEqual([]);
});

test("every option of the API is named in the manual", () => {
  const [{ source }] = blocksOf("api/ringway.api.md");
  const options = nodesOf(source.replaceAll("\r", ""))
    .filter(
      (node) =>
        ts.isInterfaceDeclaration(node) &&
        /(Options|Settings|Placement|Pace|Policy|Traits)$/.test(node.name.text),
    )
    .flatMap(({ name, members }) =>
      members.map((member) => ({ of: name.text, name: member.name.getText() })),
    );
  expect(options.length).toBeGreaterThan(100);
  const code = PAGES.flatMap((page) => capturesOf(proseOf(page), /`([^`]+)`/g)).join(" ");
  const words = new Set(code.match(/\w+/g));
  expect(options.filter(({ name }) => !words.has(name))).toEqual([]);
});

test("no code in the manual has a comma operator", () => {
  const blocks = PAGES.flatMap(blocksOf).filter(({ language }) => ["ts", "js"].includes(language));
  expect(blocks.length).toBeGreaterThan(10);
  const commas = blocks
    .flatMap(({ source }) => nodesOf(source))
    .filter((node) => ts.isBinaryExpression(node) && node.operatorToken.kind === ts.SyntaxKind.CommaToken);
  expect(commas.map((node) => node.getText())).toEqual([]);
});

test("the tarball that the manual names is this version's", () => {
  const { version } = JSON.parse(textOf("package.json"));
  const named = PAGES.flatMap((page) => capturesOf(textOf(page), /ringway-([\d.]+)\.tgz/g));
  expect(new Set([...named, JSON.parse(textOf("package-lock.json")).version])).toEqual(new Set([version]));
});

test("pictures use no CSS variables, which some viewers paint black", () => {
  const pictures = [...filesIn("docs", ".svg"), ...filesIn("examples", ".svg")];
  expect(pictures.length).toBeGreaterThan(2);
  expect(pictures.filter((file) => textOf(file).includes("var("))).toEqual([]);
});
