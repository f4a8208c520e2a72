import { defineMethod } from "@tunebook/tunebook";

export const signMezo = defineMethod({
  name: "sign-mezo",
  about: "MeZO that keeps only the sign of the projected gradient",
  options: { epsilon: { default: 1e-3, above: 0 } },
  async gradient({ direction, loss, options: { epsilon } }) {
    const z = direction();
    const rise = await loss(z, epsilon) - await loss(z, -epsilon);
    return z.times(Math.sign(rise));
  },
});
