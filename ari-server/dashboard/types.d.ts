// The parts of the admin API's answers that the page reads. Amounts are decimal strings.

export interface Page<Item> {
  data: Item[];
  next: string | null;
}

export interface Key extends Risk {
  id: string;
  name: string;
  status: string;
  balance: string;
  parent: string | null;
  providers: string[];
  models: string[];
  budget: string | null;
  period: string | null;
  calls_per_minute: number | null;
  tokens_per_minute: number | null;
  expires: string | null;
  exposure: number | null;
}

export interface Call {
  time: string;
  id: string;
  name: string;
  provider: string;
  model: string | null;
  state: string;
  hold: string;
  charge: string;
  reason: string | null;
  status: number | null;
  forfeited: boolean;
}

export interface Change {
  time: string;
  source: string;
  actor: string;
  action: string;
  name: string | null;
  details: Record<string, unknown>;
}

export interface Total {
  revenue: string;
  calls: number;
  errors: number;
  forfeits: number;
  forfeited: string;
}

export interface Series {
  name: string;
  colour: string;
  total: Total;
}

interface Risk {
  held: string;
  exposed: string;
  strikes: number;
}

export interface Overview {
  times: string[];
  total: Total;
  series: Series[];
  providers: (Series & { median_ms: number | null; p95_ms: number | null })[];
  open: Risk & { calls: number; keys: (Risk & Pick<Key, "name" | "status" | "balance">)[] };
  plots: Record<string, string>;
  node: { connections: number; running_calls: number; errors: Record<string, number> };
}
