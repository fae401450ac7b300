/** Numbers below a bound, by Park and Miller's generator. */
export function seeded(seed) {
  let state = Number(seed);
  return (bound) => {
    state = (state * 48_271) % 2_147_483_647;
    return state % bound;
  };
}
