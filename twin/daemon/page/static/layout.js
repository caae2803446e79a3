// Places a directed graph in columns, after Sugiyama, Tagawa and Toda (1981).

const SWEEPS = 8;

/**
 * Give columns of slots from sources to sinks, and each edge as the slots that it passes through.
 * An edge that spans several columns gets an unnamed slot in each, and so goes round other nodes.
 */
export function layOut(nodes) {
  const { forward, backward } = directed(nodes);
  const depths = depthsOf(nodes, forward);
  const columns = [];
  const place = (depth, node) => {
    const slot = { node, depth, before: [], after: [] };
    (columns[depth] ??= []).push(slot);
    return slot;
  };
  const slots = new Map(nodes.map((node) => [node.name, place(depths.get(node.name), node)]));
  const passes = new Map(); // The edges of one source run together for as long as they can.
  const route = (from, to) => {
    const path = [slots.get(from)];
    for (let depth = depths.get(from) + 1; depth < depths.get(to); depth++) {
      const key = `${depth} ${from}`;
      if (!passes.has(key)) passes.set(key, place(depth));
      path.push(passes.get(key));
    }
    path.push(slots.get(to));
    path.slice(1).forEach((slot, at) => {
      slot.before.push(path[at]);
      path[at].after.push(slot);
    });
    return path;
  };
  const edges = [
    ...forward.map(([source, consumer]) => ({ source, consumer, path: route(source, consumer) })),
    ...backward.map(([source, consumer]) => ({
      source,
      consumer,
      path: route(consumer, source),
      isFeedback: true,
    })),
  ];
  untangle(columns);
  return { columns, edges };
}

/** Part the edges into those of an acyclic graph, and those that feed a state back into a loop. */
function directed(nodes) {
  const known = new Map(nodes.map((node) => [node.name, node]));
  const all = nodes.flatMap(({ name, parents }) =>
    parents
      .filter((parent) => known.has(parent) && parent !== name)
      .map((parent) => [parent, name]),
  );
  const fromState = ([source]) => known.get(source).section === "states";
  const children = new Map(nodes.map(({ name }) => [name, []]));
  const reaches = (from, to, seen = new Set()) =>
    from === to ||
    (!seen.has(from) && children.get(from).some((next) => reaches(next, to, seen.add(from))));
  const [forward, backward] = [[], []];
  for (const edge of all.sort((a, b) => fromState(a) - fromState(b))) {
    const [source, consumer] = edge;
    if (reaches(consumer, source)) {
      backward.push(edge);
    } else {
      forward.push(edge);
      children.get(source).push(consumer);
    }
  }
  return { forward, backward };
}

/** Put each node after its parents, and each root just before its first child. */
function depthsOf(nodes, edges) {
  const depths = new Map();
  const parents = (name) => edges.filter(([, to]) => to === name).map(([from]) => from);
  const depth = (name) => {
    if (!depths.has(name)) depths.set(name, 1 + Math.max(-1, ...parents(name).map(depth)));
    return depths.get(name);
  };
  for (const { name } of nodes.filter((node) => depth(node.name) === 0)) {
    const children = edges.filter(([from]) => from === name).map(([, to]) => depth(to));
    if (children.length) depths.set(name, Math.min(...children) - 1);
  }
  return depths;
}

export const heightOf = (slot) => (slot.node ? 38 : 11);

/** Sort each column by where its neighbours are, and give every slot its `y`. */
function untangle(columns) {
  for (const column of columns) stack(column, () => 0);
  for (let sweep = 0; sweep < SWEEPS; sweep++) {
    const side = sweep % 2 ? "before" : "after";
    for (const column of sweep % 2 ? columns : [...columns].reverse()) {
      const wanted = new Map(
        column.map((slot) => [slot, mean(slot[side].map(({ y }) => y)) ?? slot.y]),
      );
      column.sort((a, b) => wanted.get(a) - wanted.get(b));
      stack(column, (slot) => wanted.get(slot));
    }
  }
}

const mean = (values) => (values.length ? values.reduce((a, b) => a + b) / values.length : null);

/** Bring slots as near to where they are wanted as they fit, by pooling those that collide. */
function stack(column, wanted) {
  const pools = [];
  let above = 0;
  for (const slot of column) {
    const offset = above + heightOf(slot) / 2;
    above += heightOf(slot);
    const pool = [{ slot, offset, shift: wanted(slot) - offset }];
    while (pools.length && shiftOf(pools.at(-1)) > shiftOf(pool)) pool.unshift(...pools.pop());
    pools.push(pool);
  }
  for (const pool of pools) for (const { slot, offset } of pool) slot.y = shiftOf(pool) + offset;
}

const shiftOf = (pool) => mean(pool.map(({ shift }) => shift));
