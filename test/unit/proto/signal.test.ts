import { expect, test } from 'vitest';
import { Signal } from '../../../proto/signal.ts';

test('subscribing or unsubscribing during an event counts from the next one', () => {
  const signal = new Signal<[number]>();
  const heard: string[] = [];
  const stopFirst = signal.on((event) => {
    heard.push(`first ${event}`);
    stopFirst();
    stopSecond();
    signal.on((next) => heard.push(`third ${next}`));
  });
  const stopSecond = signal.on((event) => heard.push(`second ${event}`));
  signal.emit(1);
  signal.emit(2);
  expect(heard).toEqual(['first 1', 'second 1', 'third 2']);
});

test('a listener that subscribed twice has two subscriptions, which end separately', () => {
  const signal = new Signal();
  let calls = 0;
  const listener = () => calls++;
  const stop = signal.on(listener);
  signal.on(listener);
  signal.emit();
  stop();
  stop();
  signal.emit();
  expect(calls).toBe(3);
});
