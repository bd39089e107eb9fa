/** A fixed number of places, given out in the order of arrival. While there is a line, finished work leaves in groups. */
export class Places {
  #free: number;
  readonly #maxGroup: number;
  readonly #line: (() => void)[] = [];
  readonly #leaving: (() => void)[] = [];

  constructor(count: number, maxGroup: number) {
    this.#free = count;
    this.#maxGroup = maxGroup;
  }

  get waiting(): number {
    return this.#line.length;
  }

  async take<T>(work: () => Promise<T>): Promise<T> {
    if (this.#free > 0) this.#free--;
    else await new Promise<void>((resolve) => this.#line.push(resolve));
    try {
      return await work();
    } finally {
      await this.#leave();
    }
  }

  /** Hands the place on at once. A group is never larger than the line, so the last in line lets everyone go. */
  #leave(): Promise<void> {
    const groupSize = Math.min(this.#line.length, this.#maxGroup);
    const next = this.#line.shift();
    if (next) next();
    else this.#free++;
    return new Promise((resolve) => {
      this.#leaving.push(resolve);
      if (this.#leaving.length >= groupSize) for (const leave of this.#leaving.splice(0)) leave();
    });
  }
}
