// `npm start`: a local gateway in front of the demo exchange. PORT moves it from 8787.
import { spawn, spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { appendFileSync, existsSync, readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseEnv } from 'node:util';
import { startExchange } from '../examples/exchange/server.ts';

const SECRETS_FILE = '.dev.vars';
const WRANGLER = 'node_modules/wrangler/bin/wrangler.js';
const port = Number(process.env.PORT ?? 8787);
const gateway = `http://localhost:${port}`;
const env = {
  ...process.env,
  CLOUDFLARE_CF_FETCH_ENABLED: 'false',
  WRANGLER_SEND_METRICS: 'false',
  WRANGLER_HIDE_BANNER: 'true',
};

await requireFreePort();
const secrets = localSecrets();
migrate();
const exchange = await startExchange({ secret: secrets.ORIGIN_SECRET });
const flags = ['--port', `${port}`, '--inspector-port', '0', '--var', `ORIGIN_URL:${exchange.url}`];
const wrangler = spawn(process.execPath, [WRANGLER, 'dev', ...flags, '--log-level', 'warn'], {
  env,
  stdio: ['ignore', 'inherit', 'inherit'],
});
wrangler.on('exit', (code) => process.exit(process.exitCode ?? code ?? 0));
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const)
  process.on(signal, () => wrangler.kill('SIGTERM'));

try {
  await untilHealthy();
  console.log(instructions(await demoKey()));
} catch (error) {
  console.error(error instanceof Error ? error.message : error);
  process.exitCode = 1;
  wrangler.kill('SIGTERM');
}

async function requireFreePort(): Promise<void> {
  const probe = createServer().listen(port, 'localhost');
  await once(probe, 'listening').catch(() => {
    console.error(`Port ${port} is in use. Stop what is using it, or run: PORT=${port + 1} npm start`);
    process.exit(1);
  });
  await once(probe.close(), 'close');
}

/** Adds what the file lacks and keeps what it has. Git ignores it, and a deploy does not read it. */
function localSecrets(): Record<'ADMIN_TOKEN' | 'SERVICE_TOKEN' | 'ORIGIN_SECRET', string> {
  const held = parseEnv(
    existsSync(SECRETS_FILE) ? readFileSync(SECRETS_FILE, 'utf8').replace(/^\uFEFF/, '') : '',
  );
  const obtain = (name: string): string => {
    if (held[name]) return held[name];
    const value = `local_${randomBytes(16).toString('hex')}`;
    appendFileSync(SECRETS_FILE, `\n${name}=${value}\n`, { mode: 0o600 });
    return value;
  };
  return {
    ADMIN_TOKEN: obtain('ADMIN_TOKEN'),
    SERVICE_TOKEN: obtain('SERVICE_TOKEN'),
    ORIGIN_SECRET: obtain('ORIGIN_SECRET'),
  };
}

function migrate(): void {
  const command = [WRANGLER, 'd1', 'migrations', 'apply', 'DB', '--local'];
  const { status, stdout, stderr } = spawnSync(process.execPath, command, { env, encoding: 'utf8' });
  if (status === 0) return;
  console.error(stdout, stderr);
  process.exit(1);
}

function admin(path: string, init: RequestInit = {}): Promise<Response> {
  return fetch(`${gateway}/_gate${path}`, {
    ...init,
    headers: { authorization: `Bearer ${secrets.ADMIN_TOKEN}` },
  });
}

async function untilHealthy(): Promise<void> {
  for (let attempt = 0; attempt < 600; attempt++) {
    const response = await admin('/health').catch(() => undefined);
    if (response?.ok) return;
    if (response?.status === 500)
      throw new Error(`The gateway is misconfigured:\n${(await response.json()).error}`);
    await sleep(100);
  }
  throw new Error('The gateway did not start within a minute.');
}

/** A new key each time, since no secret is kept and an earlier one may have been changed or revoked. */
async function demoKey(): Promise<string> {
  const response = await admin('/keys', { method: 'POST', body: JSON.stringify({ name: 'Demo key' }) });
  if (!response.ok) throw new Error(`The demo key could not be made: ${await response.text()}`);
  return (await response.json()).key;
}

function instructions(key: string): string {
  const curl = `curl -s -w ' %{http_code}\\n' -H "X-API-Key: $KEY"`;
  return `
Headgate is running at ${gateway}, in front of a demo exchange. Ctrl-C stops both.

Paste this into another terminal. The demo key may send two requests a second,
so the third order gets a 429, and the cancel-all still gets through:

  KEY=${key}
  for n in 1 2 3; do ${curl} -d '{"size":10}' ${gateway}/v1/orders; done
  ${curl} -X DELETE ${gateway}/v1/orders/cancel-all

The admin token is in ${SECRETS_FILE}. Both it and the demo key exist on this machine only.
`;
}
