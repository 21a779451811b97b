// What stages log.

/** A line that one worker of a stage has logged, as `onLog` gets it. */
export interface LogLine {
  stage: string;
  worker: number;
  message: string;
}

/** Longer lines are cut. */
const MOST_CHARACTERS = 1 << 14;

export function shorten(message: string): string {
  return message.length > MOST_CHARACTERS ? `${message.slice(0, MOST_CHARACTERS)}…` : message;
}

/** The default `onLog`. Control characters are spelt out, since a line may quote a packet. */
export function logToStderr({ stage, worker, message }: LogLine): void {
  const line = `[${stage}${worker > 0 ? `#${worker}` : ""}] ${message}`;
  process.stderr.write(
    `${line.replace(/[^\P{Cc}\n\t]/gu, (char) => `\\x${char.charCodeAt(0).toString(16).padStart(2, "0")}`)}\n`,
  );
}
