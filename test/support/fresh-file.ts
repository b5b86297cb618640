// Test files take turns in a few processes, so that libraries are loaded once. This runs before each
// file, to give it modules of its own and to undo what it leaves behind.
import { afterAll, vi } from 'vitest';

vi.resetModules();

afterAll(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
  vi.unstubAllGlobals();
  vi.unstubAllEnvs();
});
