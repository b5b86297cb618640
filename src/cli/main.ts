#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { Command, CommanderError } from 'commander';
import { CliError } from './errors.ts';
import { printableLines } from './output.ts';
import { addPolicyCommand } from './policy.ts';

const FAILURE = 1;
const WRONG_USAGE = 2;

const { version } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));

// Commands inherit these settings, so they come first.
const program = new Command('headgate')
  .description('Set up and run a Headgate rate-limiting gateway.')
  .version(version)
  .showHelpAfterError('(add --help for usage and examples)')
  .exitOverride();

addPolicyCommand(program);

// A reader such as `head` may leave before the output ends.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') throw error;
  process.exit();
});

try {
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? 0 : WRONG_USAGE;
  } else if (error instanceof CliError) {
    console.error(printableLines(error.message));
    process.exitCode = FAILURE;
  } else {
    throw error;
  }
}
