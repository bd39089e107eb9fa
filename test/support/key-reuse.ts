// Making RSA keys would take a fifth of the run, so a worker hands each test file the keys that it made for earlier
// ones. Within a file no key is given twice. A process that a test starts makes its own.
type Made = Map<string, Promise<unknown>[]>;

const { subtle } = globalThis.crypto;
const generateKey = Object.getPrototypeOf(subtle).generateKey.bind(subtle);
const MADE = Symbol.for("mapae.test.rsa-keys");
globalThis[MADE] ??= new Map();
const made: Made = globalThis[MADE];
const givenInThisFile = new Map<string, number>();

subtle.generateKey = (algorithm, ...rest) => {
  if (!algorithm.modulusLength) return generateKey(algorithm, ...rest);
  const kind = JSON.stringify([algorithm, ...rest]);
  const index = givenInThisFile.get(kind) ?? 0;
  givenInThisFile.set(kind, index + 1);
  const keys = made.get(kind) ?? [];
  made.set(kind, keys);
  keys[index] ??= generateKey(algorithm, ...rest);
  return keys[index];
};
