import { defineConfig } from 'vitest/config';
import { common, RESTARTS } from '../../vitest.config.ts';

export default defineConfig({ test: { ...common, maxWorkers: 3, include: RESTARTS } });
