// The shapes that the console's modules share, and those of the admin API's replies.
// Only the type checker reads this file.

type Child = Node | string | number | boolean | null | undefined | void | Child[];
type Tone = "good" | "warn" | "bad";
type Refresh = () => Promise<void>;

/** What a page is given. Its signal is aborted when the user leaves. */
interface Visit {
  main: HTMLElement;
  params: URLSearchParams;
  signal: AbortSignal;
  user: Login;
}

interface Login {
  token: string;
  name: string;
  root: boolean;
}

interface Step {
  phase: string;
  done: number;
  total: number;
  bytes: boolean;
}

interface Status {
  version: string;
  safety: string;
  code: string;
  can_lose: number;
  write_problem: string | null;
  rebalancing: boolean;
  unconfirmed_restore_of: string | null;
  running: Step | null;
  last_repair: number | null;
  last_scrub: number | null;
  last_clean: number | null;
  copies: string[];
  lost_volumes: string[];
  lost_objects: number;
  lost: { bucket: string; key: string }[];
  node: number;
  disks: Disk[];
  nodes: Member[];
  ranges: IndexRange[];
}

interface Disk {
  id: string;
  address: string;
  zone: string;
  state: "up" | "down" | "full" | "draining";
  offline: boolean;
  problem: string | null;
  capacity: number;
  free: number;
  bad_reads: number;
}

interface Member {
  id: number;
  address: string;
  zone: string;
  state: string;
  replicas: number;
  leads: number;
  archive_error: string | null;
}

interface IndexRange {
  id: string;
  start: string;
  end: string | null;
  state: string;
  items: number;
  leader: number | null;
  replicas: number[];
  successors: string[];
  handoff: string | null;
}

interface Repaired {
  stripes: number;
  rebuilt_shards: number;
  moved_shards: number;
  unfinished_stripes: number;
  lost_volumes: string[];
  lost_objects: number;
}

interface Reach {
  create_buckets: boolean;
  buckets: Bucket[];
}

interface Bucket {
  /** Also when it was made, in microseconds since 1970. */
  id: number;
  name: string;
  owner: string | null;
  owned: boolean;
  oblivious: boolean;
  versioned: boolean;
  quota: number | null;
  grants: Omit<Grant, "bucket">[];
}

interface Grant {
  bucket: string;
  prefix: string;
  read: boolean;
  write: boolean;
}

interface AccessKey {
  id: string;
  name: string;
  access_key: string;
  create_buckets: boolean;
  /** Those that it owns. */
  buckets: string[];
  grants: Grant[];
}

interface Volume {
  name: string;
  size: number;
  code: string;
  block_size: number;
  can_lose: number;
  read_only: boolean;
  disks: Seat[];
}

interface Seat {
  id: string;
  column: number;
  state: "live" | "joining" | "out";
  up: boolean;
}

interface Grid {
  volume: Volume;
  total_rows: number;
  rows: { row: number; cells: Cell[] }[];
}

interface Cell {
  /** None if every disk of its column is out. */
  disk: string | null;
  column: number;
  level: number;
  parity: boolean;
  members: { block: number; version: string | null }[];
}

interface Access {
  time: number;
  op: "read" | "write";
  kind: "data" | "archive" | "generation";
  stripe: string;
  shard: number;
  offset: number;
}
