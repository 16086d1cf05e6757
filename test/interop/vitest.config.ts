import { defineConfig } from 'vitest/config';
import base from '../../vitest.config.ts';

// The first run has Maven fetch Infinispan.
export default defineConfig({
  test: { ...base.test, include: ['test/interop/**/*.test.ts'], exclude: [], hookTimeout: 600_000 },
});
