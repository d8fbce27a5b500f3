export interface Violation {
  path: string;
  message: string;
}

/** An error as the server sends it. */
export interface Failure {
  kind: string;
  message: string;
  status?: number;
  violations?: Violation[];
}

/** What the server refused, or what a lost connection left undone. */
export class RilldbError extends Error {
  declare kind: string;
  /** As in HTTP. Errors that arise in the client have none. */
  declare status: number | undefined;
  declare violations: Violation[];

  // The JSDoc type is for `/client.js`.
  /** @param {{kind: string, message: string, status?: number, violations?: any[]}} error */
  constructor({ kind, message, status, violations = [] }: Failure) {
    super(message);
    this.name = "RilldbError";
    this.kind = kind;
    this.status = status;
    this.violations = violations;
  }
}

/** Calls the application. What it throws is reported as uncaught, and does not stop our work. */
export function isolated(callback: () => void): void {
  try {
    callback();
  } catch (error) {
    queueMicrotask(() => {
      throw error;
    });
  }
}
