import { defineConfig } from 'vitest/config';
import { common } from '../../vitest.config.ts';

export default defineConfig({ test: { ...common, testTimeout: 120_000, include: ['test/limits/**/*.test.ts'] } });
