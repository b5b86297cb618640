import { randomBytes } from 'node:crypto';

export interface Scaffold {
  readonly name: string;
  readonly preset: string;
  readonly origin: string;
}

const DURABLE_OBJECTS = {
  LIMITER: 'Limiter',
  SWITCHBOARD: 'Switchboard',
  GOVERNOR: 'Governor',
  USAGE: 'Usage',
};

function wranglerToml({ name, origin }: Scaffold): string {
  const objects = Object.entries(DURABLE_OBJECTS);
  return `name = "${name}"
main = "src/index.ts"
compatibility_date = "2026-12-01"
# The standard URL parser rewrites some characters of a query, and would break signatures.
compatibility_flags = ["fetch_legacy_url"]
minify = true
rules = [{ type = "Text", globs = ["**/*.jsonc"], fallthrough = true }]

[vars]
# Where admitted requests go. Nothing is admitted until it is set.
ORIGIN_URL = ${JSON.stringify(origin)}

${objects.map(([binding, className]) => `[[durable_objects.bindings]]\nname = "${binding}"\nclass_name = "${className}"\n`).join('\n')}
[[migrations]]
tag = "v1"
new_sqlite_classes = [${objects.map(([, className]) => `"${className}"`).join(', ')}]

[[d1_databases]]
binding = "DB"
database_name = "${name}"
# The package's own, so that an upgrade brings its migrations with it.
migrations_dir = "node_modules/headgate/migrations"

[observability]
enabled = true

# Invocation logs record request headers and URLs, which hold API keys.
[observability.logs]
invocation_logs = false
`;
}

/** The files of a new gateway, bar its package.json. */
export function scaffoldFiles(scaffold: Scaffold): Record<string, string> {
  const secret = (name: string): string => `${name}=local_${randomBytes(16).toString('hex')}\n`;
  return {
    'wrangler.toml': wranglerToml(scaffold),
    'policy.jsonc': `{
  "$schema": "./node_modules/headgate/dist/policy.schema.json",
  // Add tiers and routes of your own, then run: npx headgate policy check policy.jsonc
  "extends": "${scaffold.preset}"
}
`,
    'src/index.ts': `import { createGateway } from 'headgate';
import policy from '../policy.jsonc';

export { ${Object.values(DURABLE_OBJECTS).sort().join(', ')} } from 'headgate';

export default createGateway({ policy });
`,
    'src/jsonc.d.ts': "declare module '*.jsonc' {\n  const text: string;\n  export default text;\n}\n",
    '.dev.vars': ['ADMIN_TOKEN', 'SERVICE_TOKEN', 'ORIGIN_SECRET'].map(secret).join(''),
  };
}
