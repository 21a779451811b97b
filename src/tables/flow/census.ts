// How many flow tables this thread has made. A pipeline tells by it that a stage's set-up has made one.

let made = 0;

export function noteFlowTable(): void {
  made++;
}

export function flowTablesMade(): number {
  return made;
}
