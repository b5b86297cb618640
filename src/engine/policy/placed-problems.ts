import { positionsIn } from '../expressions/place.ts';
import { jsoncTree, nearestNode, offsetOfCharacter, startOf } from './jsonc.ts';
import { formatPath, type Problem } from './schema/problems.ts';

const MAX_PLACED = 100;

/** A problem with its place in a policy's text. Lines and columns count from 1. */
export interface PlacedProblem {
  /** Empty if it is about the whole. */
  readonly path: string;
  readonly message: string;
  readonly line: number;
  readonly column: number;
}

/** The first 100. One about a field that the text does not have points at what should hold it. */
export function placeProblems(text: string, problems: readonly Problem[]): PlacedProblem[] {
  if (problems.length === 0) return [];
  const tree = jsoncTree(text);
  const offsetOf = ({ path, offset }: Problem): number => {
    if ('cause' in tree) return tree.offset;
    const node = nearestNode(tree, path);
    return offset !== undefined && node.type === 'string'
      ? offsetOfCharacter(text, node, offset)
      : startOf(node);
  };
  const positionOf = positionsIn(text);
  return problems.slice(0, MAX_PLACED).map((problem) => ({
    path: formatPath(problem.path),
    message: problem.message,
    ...positionOf(offsetOf(problem)),
  }));
}
