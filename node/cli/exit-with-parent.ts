// Preloaded into a child by `spawnCli`. The kernel closes the channel however the parent ends, `kill -9` included.
const exit = (): never => process.exit(1);

if (process.connected === false) exit();
process.on('disconnect', exit);
process.channel?.unref();
