// A limit per connection has a counter for each socket. The socket's id, a UUID, ends the counter's id, or comes just before its value.

const CONNECTION = / ([\da-f-]{36})(?:\n[^\n]*)?$/;

export function idOnConnection(limitId: string, connection: string): string {
  return `${limitId} ${connection}`;
}

/** The socket that a counter belongs to, if it may belong to one. */
export function connectionOf(counterId: string): string | undefined {
  return CONNECTION.exec(counterId)?.[1];
}
