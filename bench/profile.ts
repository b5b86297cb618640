// Where the Worker and its objects spend their time, from V8's sampling profiler.
import { on, once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import type { Profiler, Runtime } from 'node:inspector';
import { basename } from 'node:path';
import { WebSocket } from 'ws';
import { HOT_KEY, type Load, MANY_KEYS } from './compare.ts';
import { INSPECTED_SCRIPT, startInspectedHeadgate } from './contenders.ts';
import { drive, usedKeys } from './load.ts';
import { startOrigin } from './origin.ts';
import { figure, table } from './report.ts';

const WARM_UP_SECONDS = 6;
/** Two renewals of credit and two usage reports. */
const SECONDS = 18;
const SAMPLE_MICROS = 500;
const TOP_FUNCTIONS = 40;
const TOP_FILES = 15;

async function record(inspector: URL, during: () => Promise<void>): Promise<Profiler.Profile> {
  const socket = new WebSocket(inspector);
  await once(socket, 'open');
  let lastId = 0;
  async function command(method: string, params?: object): Promise<{ profile?: Profiler.Profile }> {
    const id = ++lastId;
    socket.send(JSON.stringify({ id, method, params }));
    for await (const [data] of on(socket, 'message', { signal: AbortSignal.timeout(60_000) })) {
      const reply = JSON.parse(`${data}`);
      if (reply.id !== id) continue;
      if (reply.error) throw new Error(`${method} failed: ${reply.error.message}`);
      return reply.result;
    }
  }
  try {
    await command('Profiler.enable');
    await command('Profiler.setSamplingInterval', { interval: SAMPLE_MICROS });
    await command('Profiler.start');
    await during();
    return (await command('Profiler.stop')).profile;
  } finally {
    socket.terminate();
  }
}

/** The source file of each line of the bundle, from the comment that esbuild puts above each module. */
function filesByLine(): string[] {
  let file = 'the bundler';
  return readFileSync(INSPECTED_SCRIPT, 'utf8')
    .split('\n')
    .map((line) => {
      file = /^\/\/ (?:.*\/(?=node_modules\/))?(\S+\.[cm]?[jt]s)$/.exec(line)?.[1] ?? file;
      return file;
    });
}

function kindOf({ functionName }: Runtime.CallFrame, file: string | undefined): string {
  if (functionName === '(garbage collector)') return 'Garbage collection';
  if (functionName === '(idle)') return 'The isolate idle';
  if (functionName === '(program)') return 'The runtime, outside any function';
  if (file === undefined) return "The runtime's functions";
  if (file.startsWith('bench/')) return "The benchmark's meter";
  return file.startsWith('node_modules/') ? 'Our libraries' : 'Our code';
}

interface Sample {
  readonly kind: string;
  readonly file: string | undefined;
  readonly name: string;
}

function samplesOf({ nodes, samples }: Profiler.Profile): Sample[] {
  const files = filesByLine();
  const fileOf = ({ url, lineNumber }: Runtime.CallFrame): string | undefined =>
    url.endsWith(basename(INSPECTED_SCRIPT)) ? files[lineNumber] : undefined;
  const callers = new Map(
    nodes.flatMap(({ children = [], callFrame }) => children.map((id) => [id, callFrame])),
  );
  const nameOf = (frame: Runtime.CallFrame): string =>
    `${frame.functionName || '(anonymous)'}${fileOf(frame) ? ` in ${fileOf(frame)}, bundle line ${frame.lineNumber + 1}` : ''}`;
  const byNode = new Map(
    nodes.map(({ id, callFrame }): [number, Sample] => {
      const [file, caller] = [fileOf(callFrame), callers.get(id)];
      // A name such as `get` says little until its caller is known.
      const from = !file && caller && fileOf(caller) ? `, called by ${nameOf(caller)}` : '';
      return [id, { kind: kindOf(callFrame, file), file, name: nameOf(callFrame) + from }];
    }),
  );
  return samples.map((id) => byNode.get(id));
}

/** Samples are counted, not weighed by the gap before them, which may be time in which the isolate did not run. */
function printShares(title: string, samples: readonly Sample[], field: keyof Sample, most?: number): void {
  const groups = [...Map.groupBy(samples, (sample) => sample[field])].filter(([name]) => name !== undefined);
  table(
    title,
    groups
      .sort(([, one], [, other]) => other.length - one.length)
      .slice(0, most)
      .map(([Where, { length }]) => ({
        'Self time': `${((100 * length) / samples.length).toFixed(1)}%`,
        Where,
      })),
  );
}

async function profileLoad(
  { name, path, keys: count }: Load,
  originUrl: string,
  output: string,
): Promise<void> {
  const gateway = await startInspectedHeadgate(originUrl);
  try {
    const keys = await usedKeys(gateway, path, count);
    await drive(gateway, path, keys, WARM_UP_SECONDS);
    let [requests, cpuMicros] = [0, 0];
    const profile = await record(await gateway.inspector(), async () => {
      const cpuBefore = gateway.cpuMicros();
      requests = (await drive(gateway, path, keys, SECONDS)).latencies.length;
      cpuMicros = gateway.cpuMicros() - cpuBefore;
    });
    writeFileSync(output, JSON.stringify(profile));
    const samples = samplesOf(profile);
    console.log(
      `\n${name}: ${figure(samples.length)} samples of ${figure(requests)} requests, saved in ${output}.`,
      `With the profiler on, workerd used ${figure(cpuMicros / requests)} µs of CPU per request.`,
    );
    printShares(`${name}: shares`, samples, 'kind');
    printShares(`${name}: top functions`, samples, 'name', TOP_FUNCTIONS);
    printShares(`${name}: top files`, samples, 'file', TOP_FILES);
  } finally {
    await gateway.stop();
  }
}

export async function benchProfile(): Promise<void> {
  const origin = await startOrigin();
  try {
    await profileLoad(HOT_KEY, origin.url, '.wrangler/bench/hot.cpuprofile');
    await profileLoad(MANY_KEYS, origin.url, '.wrangler/bench/keys.cpuprofile');
  } finally {
    origin.close();
  }
}
