import { compile, type Expression } from '../expressions/expression.ts';
import type { DialectInput, DialectName } from './schema/dialect.ts';

/** What a dialect may read of a limit. */
export const LIMIT_FIGURES = [
  'name',
  'limit',
  'used',
  'remaining',
  'reset',
  'reset_after',
  'full_after',
  'window',
] as const;
export type LimitFigure = (typeof LIMIT_FIGURES)[number];

export interface RefusalWording {
  readonly status: number | undefined;
  readonly body: Expression | undefined;
  /** What a socket's client is sent for a message that is refused. */
  readonly reply: Expression | undefined;
}

/** A dialect of the policy's own. */
export interface OwnDialect {
  readonly base: DialectName | undefined;
  /** By name, in lower case. */
  readonly headers: ReadonlyMap<string, Expression>;
  /** By code, or `*`. */
  readonly refusals: ReadonlyMap<string, RefusalWording>;
}

export type Dialect = DialectName | OwnDialect;

export function compileDialect(dialect: DialectInput): Dialect {
  if (typeof dialect === 'string') return dialect;
  const headers = new Map<string, Expression>();
  for (const [name, source] of Object.entries(dialect.headers ?? {}))
    headers.set(name.toLowerCase(), compile(source, 'dialect', 'scalar'));
  const refusals = new Map<string, RefusalWording>();
  for (const [code, { status, body, reply } = {}] of Object.entries(dialect.refusals ?? {}))
    refusals.set(code, { status, body: compileWording(body), reply: compileWording(reply) });
  return { base: dialect.extends, headers, refusals };
}

function compileWording(source: string | undefined): Expression | undefined {
  return source === undefined ? undefined : compile(source, 'dialect', 'anything');
}

/** The built-in dialect that it is, or extends. */
export function baseOf(dialect: Dialect): DialectName | undefined {
  return typeof dialect === 'string' ? dialect : dialect.base;
}
