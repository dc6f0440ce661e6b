export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/**
 * Runs each contender once per round, each round beginning with another, so that a noisy moment hits all
 * alike. Gives, by contender, the median of each figure that `run` returns, and the `runs` themselves.
 */
export async function interleave(title, names, rounds, run) {
  const samples = Object.fromEntries(names.map((name) => [name, []]));
  for (let round = 0; round < rounds; round++) {
    process.stderr.write(`${title}, round ${round + 1} of ${rounds} `);
    for (let i = 0; i < names.length; i++) {
      const name = names[(i + round) % names.length];
      samples[name].push(await run(name));
      process.stderr.write(".");
    }
    process.stderr.write("\n");
  }
  const summarize = (runs) =>
    Object.fromEntries(Object.keys(runs[0]).map((key) => [key, median(runs.map((one) => one[key]))]));
  return Object.fromEntries(
    names.map((name) => [name, { ...summarize(samples[name]), runs: samples[name] }]),
  );
}

/** The median of the ratios within each round. The machine's speed drifts between rounds; this cancels that. */
export function ratioOf(key, one, other) {
  return median(one.runs.map((run, round) => run[key] / other.runs[round][key]));
}
