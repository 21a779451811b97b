// Reads the manual's pages, and the steps that a reader takes on one.
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "./index.js";

/** The files of a folder, at any depth, whose names end so, as paths from the root. */
export const filesIn = (folder, ending) =>
  readdirSync(join(ROOT, folder), { recursive: true })
    .filter((name) => name.endsWith(ending))
    .map((name) => `${folder}/${name.replaceAll("\\", "/")}`);

export const PAGES = ["README.md", "examples/README.md", ...filesIn("docs", ".md")];
/** The pages that a reader follows from top to bottom, in a project that has installed the package. */
export const WALKS = ["README.md", "docs/tutorial.md", "examples/README.md"];

export const textOf = (page) => readFileSync(join(ROOT, page), "utf8");

/** A page's fenced blocks, each with its `language`, its `source`, and the text `before` it since the last one. */
export function blocksOf(page) {
  const matches = textOf(page).matchAll(/([^]*?)^```(\w*)\n([^]*?)^```/gm);
  return [...matches].map(([, before, language, source]) => ({ before, language, source }));
}

/** The name of the file that a block of code is to be saved as, if its first line gives one. */
export const fileOf = ({ source }) => /^\/\/ (\S+\.m?[jt]s)\n/.exec(source)?.[1];

/**
 * What a reader does on a page: saves a `file`, or runs a `command`. A block of text right after a command is its `output`.
 * A comment before that block says if its figures depend on the machine, and a last line of "…" that it is only the start.
 */
export function stepsOf(page) {
  return blocksOf(page).flatMap((block, i, blocks) => {
    if (fileOf(block)) return [{ file: fileOf(block), source: block.source }];
    if (block.language !== "sh") return [];
    const next = blocks[i + 1];
    const output = next?.language === "text" ? next.source : undefined;
    return [{ command: block.source, output, figuresVary: /<!-- The figures vary/.test(next?.before ?? "") }];
  });
}

/** What a command has printed, without what depends on the machine's speed. */
export function steady(printed, { output, figuresVary }) {
  const shown = output.endsWith("\n…\n") ? output.split("\n").length - 2 : Infinity;
  const text = printed.trimEnd().split("\n").slice(0, shown).join("\n");
  if (figuresVary) return text.replace(/\d[\d.,]* ?[kMGµmn]?/g, "N").replace(/ +/g, " ");
  return text.replace(/in [\d.]+ s \(.*?\)/g, "in a time").replace(/\([\d.]+ms\)/g, "(a time)");
}
