import { execFileSync, spawnSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, rmSync, symlinkSync } from 'node:fs';
import { join, resolve } from 'node:path';

/** Unpacks a commit into `folder`, ready to bundle. It gets the working tree's libraries and metered Workers. */
export function unpackCommit(revision: string, folder: string): void {
  const found = spawnSync('git', ['rev-parse', '--verify', '--end-of-options', `${revision}^{commit}`]);
  if (found.status !== 0) throw new Error(`AGAINST is "${revision}", which is not a commit in this clone.`);
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  const input = execFileSync('git', ['archive', `${found.stdout}`.trim()], { maxBuffer: 1 << 28 });
  execFileSync('tar', ['-x', '-C', folder], { input });
  symlinkSync(resolve('node_modules'), join(folder, 'node_modules'));
  cpSync('bench/workers', join(folder, 'bench/workers'), { recursive: true });
  // Release 0.1.0 has no console.
  if (existsSync(join(folder, 'scripts/build-console.js')))
    execFileSync(process.execPath, ['scripts/build-console.js'], { cwd: folder, stdio: 'inherit' });
}
