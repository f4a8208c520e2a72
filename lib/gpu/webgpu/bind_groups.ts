const MOST_GROUPS = 2 ** 14;

/** Bind groups for use again. Making one costs more than the rest of a launch, and the pool's buffers keep recurring. */
export class BindGroups {
  readonly #numbers = new WeakMap<object, number>();
  readonly #groups = new Map<string, GPUBindGroup>();
  #count = 0;

  constructor(readonly device: GPUDevice) {}

  /** The group that binds `resources` in order. */
  of(layout: GPUBindGroupLayout, resources: GPUBufferBinding[]): GPUBindGroup {
    let key = `${this.#numberOf(layout)}`;
    for (const { buffer, size = "" } of resources) key += ` ${this.#numberOf(buffer)}:${size}`;
    let group = this.#groups.get(key);
    if (!group) {
      if (this.#groups.size >= MOST_GROUPS) this.#groups.clear();
      const entries = resources.map((resource, binding) => ({ binding, resource }));
      this.#groups.set(key, group = this.device.createBindGroup({ layout, entries }));
    }
    return group;
  }

  #numberOf(object: object): number {
    if (!this.#numbers.has(object)) this.#numbers.set(object, this.#count++);
    return this.#numbers.get(object)!;
  }
}
