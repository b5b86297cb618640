// A refusal tells the caller which of their fields is at fault, and nothing else of the policy.

import type { ASTNode } from '@marcbachmann/cel-js';
import { operandsOf, type Parts } from './dependence.ts';
import { accessOf, isAccess } from './syntax.ts';

const MAX_NAMED = 4;

/** The fields that a part reads, as `body.orders[].qty or query.limit`. `variables` are those that a request has. */
export function fieldsReadBy(node: ASTNode, parts: Parts, variables: readonly string[]): string {
  const known = new Map<ASTNode, readonly string[]>();
  const paths = new Map<ASTNode, string>();
  for (const [part, { local }] of parts.all()) {
    const operands = local ? [local.source] : operandsOf(part);
    const holder =
      local || isAccess(part) || isDefaulted(part) ? paths.get(operands[0] as ASTNode) : undefined;
    if (holder !== undefined) paths.set(part, holder + (local?.isEntry ? '[]' : stepOf(part)));
    else if (part.op === 'id' && !local && variables.includes(part.args)) paths.set(part, part.args);
    const path = paths.get(part);
    known.set(part, path ? [path] : [...new Set(operands.flatMap((operand) => known.get(operand) ?? []))]);
  }
  const fields = [known.get(node), known.get(parts.root)].find((some) => some?.length) ?? [];
  const innermost = fields.filter((field) => !fields.some((other) => isWithin(other, field)));
  return innermost.slice(0, MAX_NAMED).join(' or ') || 'A value';
}

/** `a.?b.orValue(0)` reads the field `a.b`. */
function isDefaulted(node: ASTNode): boolean {
  return (
    node.op === 'rcall' && ['orValue', 'value'].includes(node.args[0]) && node.args[2].every(isWrittenOut)
  );
}

function isWrittenOut(node: ASTNode): boolean {
  return node.op !== 'id' && operandsOf(node).every(isWrittenOut);
}

function stepOf(node: ASTNode): string {
  if (!isAccess(node)) return '';
  const field = accessOf(node)?.[1] ?? '';
  return /^\d*$/.test(field) ? `[${field}]` : `.${field}`;
}

function isWithin(field: string, holder: string): boolean {
  return field.startsWith(`${holder}.`) || field.startsWith(`${holder}[`);
}
