// The key list and the record of changes at 100,000 keys: through the admin API, in the console and with the command.
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { launchChromium } from '../test/console/chromium.ts';
import { http, inTurn } from '../test/support/http.ts';
import { ADMIN_TOKEN, type Contender, startHeadgate } from './contenders.ts';
import { roundsOr } from './measure.ts';
import { checkCount, type Row, spread, table } from './report.ts';

const KEYS = 100_000;
const ROUNDS = roundsOr(7);
const idOf = (n: number): string => `key_${n.toString(16).padStart(20, '0')}`;

const CALLS = {
  'First page, newest first': 'GET /keys?limit=25&order=newest',
  'First page, oldest first': 'GET /keys?limit=25',
  'Page 3,960, newest first': 'GET /keys?limit=25&order=newest&cursor=1000',
  'Page 3,960, oldest first': 'GET /keys?limit=25&cursor=99000',
  'A page of 1,000': 'GET /keys?limit=1000&cursor=50000',
  'An account of 10,000 keys': 'GET /keys?limit=25&order=newest&account=broker',
  'A search that many keys match': 'GET /keys?limit=25&order=newest&search=customer',
  'A search that one key matches': 'GET /keys?limit=25&order=newest&search=customer+17.',
  'Changes, first page': 'GET /audit?limit=25',
  'Changes, page 3,960': 'GET /audit?limit=25&cursor=1000',
  'Changes of a rare kind': 'GET /audit?limit=25&kind=kill_switch',
  "One key's changes": `GET /audit?limit=25&kind=key&subject=${idOf(17)}`,
  'Creating a key': 'POST /keys',
};

export async function benchConsole(): Promise<void> {
  const gateway = await startHeadgate('http://127.0.0.1:9');
  try {
    await fill(await gateway.database());
    const screens = await timeScreens(gateway);
    const calls = await timeCalls(gateway);
    const rows = [...calls, ...screens, ...(await timeCommand(gateway))];
    table('At 100,000 keys', rows);
    const pages = calls.filter(({ What }) => !/1,000|one key matches/.test(`${What}`));
    const mostRead = Math.max(...pages.map((row) => Number(row['D1 rows read'])));
    checkCount('D1 rows read for a page of 25, bar a search that few match', mostRead, 100);
  } finally {
    await gateway.stop();
  }
}

/** A tenth of the keys share an account, and the rest have one each. Every key has its secret and its entry. */
async function fill(db: D1Database): Promise<void> {
  const keys = `WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ${KEYS}),
    made AS (SELECT i, printf('key_%020x', i) AS id, iif(i % 10, 'account-' || i, 'broker') AS account FROM n)`;
  const statements = [
    `${keys} INSERT OR IGNORE INTO accounts (id, tier) SELECT account, 'free' FROM made`,
    `${keys} INSERT INTO keys (id, account, name, created_at) SELECT id, account, 'Customer ' || i || '.', ${Date.now()} FROM made`,
    'INSERT INTO secrets (digest, key_id) SELECT lower(hex(randomblob(32))), id FROM keys',
    `INSERT INTO audit (at, address, kind, serial, action, subject, state_after)
     SELECT created_at, '192.0.2.1', 'key', position, 'imported', id, json_object('name', name, 'account', account, 'tier', 'free') FROM keys`,
  ];
  for (const statement of statements) await db.prepare(statement).run();
}

/** The time, and the rows of one round. */
async function measure(
  gateway: Contender,
  What: string,
  rounds: number,
  act: () => Promise<number>,
): Promise<Row> {
  await gateway.counts();
  const ms = spread(await inTurn(rounds, act));
  const { d1Read, d1Written } = await gateway.counts();
  return { What, ms, 'D1 rows read': d1Read / rounds, Written: d1Written / rounds };
}

async function timed(act: () => Promise<unknown>): Promise<number> {
  const started = performance.now();
  await act();
  return performance.now() - started;
}

async function timeCalls(gateway: Contender): Promise<Row[]> {
  const headers = { authorization: `Bearer ${ADMIN_TOKEN}` };
  const rows: Row[] = [];
  for (const [name, line] of Object.entries(CALLS)) {
    const call = async (): Promise<void> => {
      const { status, text } = await http(gateway.url, line.replace(' ', ' /_gate'), { headers });
      if (status >= 300) throw new Error(`${line}: ${text}`);
    };
    rows.push(await measure(gateway, name, ROUNDS, () => timed(call)));
  }
  return rows;
}

/** Each is timed in the page, from the action to the frame that shows its result. */
async function timeScreens(gateway: Contender): Promise<Row[]> {
  const browser = await launchChromium().catch(() =>
    console.log('Without Chromium, the console is not timed.'),
  );
  if (!browser) return [];
  try {
    const page = await browser.newPage();
    await page.goto(`${gateway.url}/_gate/console#/governors`);
    await page.getByLabel('Admin token').fill(ADMIN_TOKEN);
    await page.keyboard.press('Enter');
    const step = (action: Action, shown: string): Promise<number> =>
      page.evaluate(actAndWait, { ...action, shown });
    const away = (): Promise<number> => step({ hash: '#/governors' }, 'has no governors');
    const visit = (hash: string, shown: string) => () => away().then(() => step({ hash }, shown));
    let turns = 0;
    const turnPage = (): Promise<number> => step({ click: 'Older' }, `Customer ${KEYS - 25 * ++turns}.`);
    const search = (): Promise<number> => step({ type: `customer ${++turns}.` }, `Customer ${turns}.`);
    return [
      await measure(gateway, 'Console: the record of changes', ROUNDS, visit('#/audit', idOf(KEYS))),
      await measure(gateway, 'Console: the key list', ROUNDS, visit('#/keys', `Customer ${KEYS}.`)),
      await measure(gateway, 'Console: its next page', ROUNDS, turnPage),
      await measure(gateway, 'Console: a search, with its 250 ms pause', ROUNDS, search),
    ];
  } finally {
    await browser.close();
  }
}

interface Action {
  readonly hash?: string;
  readonly click?: string;
  readonly type?: string;
}

/** Runs in the page. */
async function actAndWait({ hash, click, type, shown }: Action & { shown: string }): Promise<number> {
  const started = performance.now();
  if (hash) location.hash = hash;
  if (click)
    [...document.querySelectorAll('button')].find(({ textContent }) => textContent === click)?.click();
  if (type) Object.assign(document.querySelector('input'), { value: type }).dispatchEvent(new Event('input'));
  while (!document.body.textContent.includes(shown)) {
    if (performance.now() - started > 15_000) throw new Error(`The console never showed ${shown}`);
    await new Promise(requestAnimationFrame);
  }
  return performance.now() - started;
}

async function timeCommand(gateway: Contender): Promise<Row[]> {
  const env = { ...process.env, HEADGATE_URL: gateway.url, HEADGATE_TOKEN: ADMIN_TOKEN };
  const rows: Row[] = [];
  for (const flags of [[], ['--json']]) {
    const words = ['keys', 'list', ...flags];
    const run = () =>
      promisify(execFile)(process.execPath, ['src/cli/main.ts', ...words], { env, maxBuffer: 1 << 27 });
    rows.push(await measure(gateway, `\`headgate ${words.join(' ')}\``, 1, () => timed(run)));
  }
  return rows;
}
