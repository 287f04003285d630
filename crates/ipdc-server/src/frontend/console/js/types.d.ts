// The API's JSON, as far as the console uses it. /openapi.json describes each field.

export interface Session {
  token: string;
  scopes: string[];
  needs_approval: boolean;
  time: string;
  channels: string[];
  sender: string;
  sender_name: string | null;
  languages: string[];
  all_clear: Record<string, string>;
  tiles: string | null;
  tiles_credit: string | null;
}

export interface Message {
  type: number;
  id: number;
  version: number;
  action: "launch" | "fetch" | "cancel" | "remove";
  state: "loaded" | "waiting" | "active" | "absent";
  drill: boolean;
  on_air: boolean;
  off_air_reason?: string;
  channel: string;
  published_at: string;
  loaded_at: string;
  active_from: string | null;
  active_until: string | null;
  filters: string[];
  content_type: string | null;
  size: number;
  summary: string | null;
  alert?: { severity: string; languages: string[]; areas: string[]; more_areas: number; everyone: boolean; all_clear: boolean };
  warnings?: string[];
  entries?: { alert: string | null; error: string | null }[];
  approval?: string;
  plan?: Plan;
}

export interface MessagePage {
  messages: Message[];
  next: number | null;
}

/** A latitude and a longitude. */
export type Point = [number, number];

export interface Area {
  name: string | null;
  polygons: Point[][];
  /** A latitude, a longitude and a radius in kilometres. */
  circles: [number, number, number][];
  geocodes: [string, string][];
}

export interface Block {
  language: string;
  categories: string[];
  event: string | null;
  response_types: string[];
  urgency: string;
  severity: string;
  certainty: string;
  effective: string;
  expires: string | null;
  headline: string | null;
  description: string | null;
  instruction: string | null;
  resources: number;
  everyone: boolean;
  areas: Area[];
}

export interface Alert {
  sender: string;
  identifier: string;
  sent: string;
  status: string;
  blocks: Block[];
}

export interface Content {
  alert: Alert | null;
  text: string | null;
  media: number;
}

export interface Step {
  message: Message;
  sounds: boolean;
  content: Content;
  bearers: string[];
  airtime_seconds: number;
  obstacle: string | null;
}

export interface Plan {
  basis: string;
  needs_approval: boolean;
  steps: Step[];
}

export interface Approval {
  id: string;
  state: "waiting" | "approved" | "rejected" | "expired";
  author: string;
  requested_at: string;
  expires_at: string;
  decided_by: string | null;
  message: Message;
  plan?: Plan;
  refusal?: string;
}

export interface Reach {
  version: number;
  action: string;
  published_at: string;
  first_on_air_at: string | null;
  rounds: number;
  connections_delivered: number;
  connections_acknowledged: number;
  polls_served: number;
  sms_sent: number;
  sms_receipted: number;
  heard_by: { monitor: string; seconds: number | null }[];
}

export interface Monitors {
  monitors: { name: string; running: boolean; reported_at: string; faults: { kind: string; message: string | null; detail: string }[] }[];
  emergencies: Record<string, { version: number; heard: number; of: number }>;
}

export interface Load {
  messages: number;
  utilisation: number;
  overfull: boolean;
}

export interface Feed {
  name: string;
  state: string;
  error: string | null;
}

export interface AuditEntry {
  time: string;
  token: string;
  peer: string;
  action: string;
  type: number;
  id: number;
  version: number;
  summary?: string;
  approved_by?: string;
}

export interface Texts {
  language: string;
  event: string;
  headline: string;
  description: string;
  instruction: string;
}

export interface Template {
  category: string;
  severity: string;
  urgency: string;
  certainty: string;
  texts: Texts[];
}

// What follows is the console's own.

/** All that the form says. Times are in milliseconds since 1970. */
export interface Warning extends Template {
  /** None stands for everyone. */
  areas: Area[];
  /** `null` stands for now. */
  start: number | null;
  end: number;
  isAllClear?: boolean;
  /** Those of an authority's alert beyond its first. Handsets may filter by any of them. */
  moreCategories?: string[];
}

export interface ApiRequest {
  method: "POST" | "PUT" | "DELETE";
  path: string;
  query?: Record<string, string>;
  body?: BodyInit;
}

/** Something that an officer reviews, and then does or not. */
export interface Job {
  title: string;
  /** The words of the button that does it. */
  verb: string;
  isDrill: boolean;
  /** The words of that button if all that it does is to end warnings. Default: `verb`. */
  endingVerb?: string;
  /** The live warning that it is to change and not to end, as it was when the officer began. */
  followsUp?: Message;
  /** It is called for each review, since times count from then. */
  request: () => ApiRequest | Promise<ApiRequest>;
  /** Leaves the review. Default: to the list. */
  back?: () => void;
  /** Called once it is done. */
  done?: () => void;
  /** Called if its answer is lost, with what shows its review again. */
  unsure?: (resume: () => void) => void;
  /** What the officer should know beyond what the plan says. */
  cautions?: string[];
  /** Throws if the plan is not what was asked for. */
  check?: (step: Step) => void;
  /** Controls that change the request. A change of one has it reviewed again. */
  controls?: HTMLElement;
}
