// Builds each release, and the working tree, into a package of its own with its own build script.
import { execFileSync, spawnSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, rmSync, symlinkSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { bundle } from '../support/build.ts';

const BUILDS = '.wrangler/upgrade';

const version = (name, commit?) => ({
  name,
  commit,
  folder: resolve(BUILDS, name),
  worker: join(BUILDS, name, 'test-worker.js'),
});

/** Everything that users may be running, oldest first. A new release is one more row. */
export const RELEASES = [version('0.1.0', 'caeca12'), version('0.2.0', '0401a46')];
export const TODAY = version('today');

/** The releases that lack what the named one brought. */
export const releasesBefore = (name) => RELEASES.slice(0, placeOf(name));
/** The named release, and every later one. */
export const releasesSince = (name) => RELEASES.slice(placeOf(name));

function placeOf(name) {
  const place = RELEASES.findIndex((release) => release.name === name);
  if (place < 0) throw new Error(`There is no release ${name}.`);
  return place;
}

const git = (...args) => execFileSync('git', args, { maxBuffer: 1 << 28 });

function copyCommit({ name, commit, folder }) {
  if (spawnSync('git', ['cat-file', '-e', `${commit}^{commit}`]).status !== 0)
    throw new Error(
      `Release ${name} is commit ${commit}, which this clone lacks. Run "git fetch --unshallow".`,
    );
  execFileSync('tar', ['-x', '-C', folder], { input: git('archive', commit) });
}

function copyWorkingTree({ folder }) {
  const files = `${git('ls-files', '-z', '--cached', '--others', '--exclude-standard')}`.split('\0');
  for (const file of files.filter(existsSync)) cpSync(file, join(folder, file));
}

async function build({ folder, worker }) {
  // So a library that only a release uses stays in devDependencies.
  symlinkSync(resolve('node_modules'), join(folder, 'node_modules'));
  execFileSync(process.execPath, ['scripts/build.js'], { cwd: folder, stdio: 'inherit' });
  // Inside a package, `headgate` names that package.
  cpSync('test/upgrade/worker.ts', join(folder, 'test-worker.ts'));
  await bundle(join(folder, 'test-worker.ts'), worker);
}

export async function setup() {
  rmSync(BUILDS, { recursive: true, force: true });
  for (const { folder } of [...RELEASES, TODAY]) mkdirSync(folder, { recursive: true });
  for (const release of RELEASES) copyCommit(release);
  copyWorkingTree(TODAY);
  for (const each of [...RELEASES, TODAY]) await build(each);
}
