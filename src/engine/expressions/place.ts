/** Both count from 1. */
export interface Position {
  readonly line: number;
  readonly column: number;
}

/** Reads a text once, to give the position of any number of offsets. */
export function positionsIn(text: string): (offset: number) => Position {
  const starts = [0, ...Array.from(text.matchAll(/\r\n?|\n/g), ({ index, 0: end }) => index + end.length)];
  return (offset) => {
    let [low, high] = [0, starts.length - 1];
    while (low < high) {
      const middle = (low + high + 1) >>> 1;
      if ((starts[middle] as number) <= offset) low = middle;
      else high = middle - 1;
    }
    return { line: low + 1, column: offset - (starts[low] as number) + 1 };
  };
}

export function positionIn(text: string, offset: number): Position {
  return positionsIn(text)(offset);
}

export function placeIn(text: string, offset: number): string {
  return inWords(positionIn(text, offset));
}

export function inWords({ line, column }: Position): string {
  return `line ${line}, column ${column}`;
}
