import { getHeapSpaceStatistics, setFlagsFromString } from "node:v8";

/** Each half of the young generation. With 256 clients, 16 MB is a few percent faster, and 4 MB a fifth slower. */
const SEMI_SPACE_BYTES = 8 * 1024 * 1024;

/** Fits V8's use of memory to a server. Call it after the imports: a changed flag voids Node's own code cache. */
export function tuneEngine(): void {
  // Prisma's query compiler is WebAssembly that a server runs once for each kind of query.
  // Optimising it would cost over 20 MB and gain nothing.
  setFlagsFromString("--no-wasm-dynamic-tiering");
  setFlagsFromString("--no-wasm-tier-up");
  // By default the heap may grow to four times what is live before it is collected.
  setFlagsFromString("--heap-growing-percent=50");
  if (!/semi[-_]space/.test(`${process.execArgv} ${process.env.NODE_OPTIONS}`)) limitYoungGeneration();
}

/** `--max-semi-space-size` works only on Node's own command line. V8 shrinks an idle heap, which may then grow back. */
function limitYoungGeneration(): void {
  let wasFull = false;
  const stopWhenFull = (): void => {
    const space = getHeapSpaceStatistics().find(({ space_name }) => space_name === "new_space");
    const isFull = space !== undefined && 2 * (space.space_used_size + space.space_available_size) > SEMI_SPACE_BYTES;
    if (isFull !== wasFull) setFlagsFromString(`--semi-space-growth-factor=${isFull ? 1 : 2}`);
    wasFull = isFull;
  };
  stopWhenFull();
  new PerformanceObserver(stopWhenFull).observe({ entryTypes: ["gc"] });
}
