import { defineConfig } from 'vitest/config';
import { common } from '../../vitest.config.ts';

// The first run has Maven fetch Infinispan.
export default defineConfig({
  test: { ...common, include: ['test/interop/**/*.test.ts'], hookTimeout: 600_000 },
});
