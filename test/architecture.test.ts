// Imports run the way docs/architecture.md says. Types may point anywhere, since they leave nothing in a bundle.
import { globSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';

const files = globSync('src/**/*.{ts,tsx}').filter((file) => !file.endsWith('console-assets.ts'));
const manifest = JSON.parse(readFileSync('package.json', 'utf8'));
const folderOf = (file) => file.split('/')[1];
const isOurs = (name) => name.startsWith('src/');

function importsOf(file, { types = false } = {}) {
  const statements = [
    ...readFileSync(file, 'utf8').matchAll(
      /(?:^(?:import|export) (type )?(?:[^;']*? from )?|await import\()'([^']+)'\)?;/gm,
    ),
  ];
  return statements
    .filter(([, typeOnly]) => types || !typeOnly)
    .map(([, , name]) => (name.startsWith('.') ? join(dirname(file), name) : name));
}

/** Everything that loading a file loads. */
function reachedFrom(file, reached = new Set()) {
  for (const name of importsOf(file)) {
    if (reached.has(name)) continue;
    reached.add(name);
    if (files.includes(name)) reachedFrom(name, reached);
  }
  return reached;
}

const within = (folder) => files.filter((file) => folderOf(file) === folder);

test.each([
  ['core', []],
  ['policy', ['core']],
  ['quota', []],
])('%s/ is pure, and knows only of %o', (folder, below) => {
  for (const file of within(folder)) {
    const strays = importsOf(file, { types: true }).filter((name) =>
      isOurs(name) ? ![folder, ...below].includes(folderOf(name)) : folder === 'core' || name.includes(':'),
    );
    expect(strays, file).toEqual([]);
    expect(readFileSync(file, 'utf8'), file).not.toMatch(
      /Date\.now|new Date\(\)|performance\.|setTimeout|fetch\(|console\.|Math\.random/,
    );
  }
});

test('runtime/ rests on core/ alone', () => {
  expect(
    new Set(
      within('runtime')
        .flatMap((file) => importsOf(file))
        .filter(isOurs)
        .map(folderOf),
    ),
  ).toEqual(new Set(['core', 'runtime']));
});

test('no file loads itself, however indirectly', () => {
  expect(files.filter((file) => reachedFrom(file).has(file))).toEqual([]);
});

test.each([
  ['src/worker.ts', /^node:|^src\/(cli|client|grpc|remote|console)\//],
  ['src/remote/index.ts', /^(node|cloudflare):|^src\/(admin|keys|usage)\//],
  ['src/grpc/index.ts', /^cloudflare:|^src\/(admin|keys|usage)\//],
  ['src/client/index.ts', /^(node|cloudflare):|^(zod|hono)/],
  ['src/cli/main.ts', /^cloudflare:/],
  ['src/console/main.tsx', /^src\/(?!console\/)/],
])('%s loads nothing that its runtime lacks or that it can do without', (entry, forbidden) => {
  expect([...reachedFrom(entry)].filter((name) => forbidden.test(name))).toEqual([]);
});

test('the package declares all that it imports, and nothing more', () => {
  const shipped = files.filter((file) => folderOf(file) !== 'console').flatMap((file) => importsOf(file));
  const packages = shipped
    .filter((name) => !isOurs(name) && !name.includes(':'))
    .map((name) => /^(@[^/]+\/)?[^/]+/.exec(name)[0]);
  // itty-router is itty-durable's peer.
  expect(new Set([...packages, 'itty-router'])).toEqual(
    new Set(Object.keys({ ...manifest.dependencies, ...manifest.peerDependencies })),
  );
});
