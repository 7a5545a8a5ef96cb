// A trace on the model records no traffic between moves, so it is worked out from the routes.

/**
 * [from, to, share of all requests] for each link in use. `routes` has [from, to, fraction] for
 * the way to one host, with a node's own links after all those that lead to it.
 */
export function flow(routes, demand) {
  const load = new Map(demand);
  return routes.flatMap(([from, to, fraction]) => {
    const share = (load.get(from) ?? 0) * fraction;
    load.set(to, (load.get(to) ?? 0) + share);
    return share > 0 ? [[from, to, share]] : [];
  });
}
