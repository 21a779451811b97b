// Preloaded, this numbers files as another file system does. FILE_NUMBERS is "ntfs", whose top 16 bits count how often
// a number has been used, or "none", for a file system that gives every file 0.
import fs from "node:fs";
import { syncBuiltinESMExports } from "node:module";

const seen = [];

function renumber(stats) {
  if (!stats?.isFile()) return stats;
  if (!seen.includes(String(stats.ino))) seen.push(String(stats.ino));
  const number =
    process.env.FILE_NUMBERS === "ntfs" ? (0x4000n << 48n) + BigInt(seen.indexOf(String(stats.ino))) : 0n;
  return Object.assign(stats, { ino: typeof stats.ino === "bigint" ? number : Number(number) });
}

for (const name of ["statSync", "fstatSync"]) {
  const original = fs[name];
  fs[name] = (...args) => renumber(original(...args));
}
syncBuiltinESMExports();
