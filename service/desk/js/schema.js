// The service's OpenAPI document, from which forms take their choices.

import { get, send } from "./api.js";

let openapi;

/** Resolve to the query parameters of a POST route, each with the `values` it allows, if listed. */
export async function queryOptions(path) {
  openapi ??= await send(get("/openapi.json"));
  return openapi.paths[path].post.parameters.map(({ name, description, schema }) => {
    const [kind] = schema.anyOf ?? [schema];
    return { name, description, values: kind.enum, isDate: kind.format === "date" };
  });
}
