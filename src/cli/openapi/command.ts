import { writeFileSync } from 'node:fs';
import type { Command } from 'commander';
import { examples } from '../terminal/arguments.ts';
import { CliError } from '../terminal/errors.ts';
import { printableLines } from '../terminal/output.ts';

interface Options {
  readonly output?: string;
  readonly force?: boolean;
}

const CAUSES: Record<string, string> = {
  EEXIST: 'it exists already; add --force to replace it',
  ENOENT: 'there is no such folder',
  EISDIR: 'it is a folder; name a file',
  EACCES: 'you may not write it',
};

export function addFromOpenApiCommand(policy: Command): void {
  policy
    .command('from-openapi')
    .description("write a first policy from an API's description")
    .argument('<file>', 'OpenAPI 2, 3.0 or 3.1, in JSON or YAML')
    .option('-o, --output <file>', 'where to write it (default: standard output)')
    .option('--force', 'replace that file if it exists')
    .addHelpText('after', examples('policy from-openapi openapi.yaml --output policy.jsonc'))
    .action(fromOpenApi);
}

async function fromOpenApi(file: string, { output = '-', force }: Options): Promise<void> {
  // Loaded here, so that other commands do not wait for the parsers.
  const { firstPolicy } = await import('./first-policy.ts');
  const { text, report } = await firstPolicy(file);
  if (output === '-') process.stdout.write(text);
  else save(output, text, force ? 'w' : 'wx');
  console.error(printableLines(report));
}

function save(path: string, text: string, flag: 'w' | 'wx'): void {
  try {
    writeFileSync(path, text, { flag });
  } catch (error) {
    const { code = '', message } = error as NodeJS.ErrnoException;
    throw new CliError(`${path}: ${CAUSES[code] ?? message}`);
  }
}
