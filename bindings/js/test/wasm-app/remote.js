import { connect } from "rilldb";
import { useLive } from "rilldb/react";

Object.assign(globalThis, { connect, useLive });
