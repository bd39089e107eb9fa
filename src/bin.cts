#!/usr/bin/env node
// CommonJS, because loading an ES module starts Node's thread pool, whose size is then fixed.
const { availableParallelism } = process.getBuiltinModule("node:os");

// A thread that has hashed a password keeps its 19 MiB, so there is one for each core and one more that signs.
// Never more than Node's own four, which stand if a preloaded module has started the pool already.
process.env.UV_THREADPOOL_SIZE ||= String(Math.min(availableParallelism() + 1, 4));

// Stands only if the command never comes to its own status.
process.exitCode = 1;
void import("./main.ts");
