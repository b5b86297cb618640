import { render, type VNode } from 'preact';
import { useEffect, useMemo, useState } from 'preact/hooks';
import { ApiContext, connect } from './api.ts';
import { GovernorsScreen } from './governors.tsx';
import { KeyScreen } from './key.tsx';
import { KeysScreen } from './keys.tsx';
import { KillSwitch } from './kill-switch.tsx';
import { SignIn } from './sign-in.tsx';
import { TrafficScreen } from './traffic.tsx';
import './styles.css';

const SECTIONS = { traffic: 'Traffic', keys: 'Keys', governors: 'Governors' };

function Console(): VNode {
  const [token, setToken] = useState<string>();
  const [hash, setHash] = useState(location.hash);
  const api = useMemo(() => token && connect(token, () => setToken(undefined)), [token]);
  useEffect(() => addEventListener('hashchange', () => setHash(location.hash)), []);
  if (!api) return <SignIn onToken={setToken} />;

  const [, section = 'traffic', id] = /^#\/(keys|governors)(?:\/([\w-]+))?/.exec(hash) ?? [];
  return (
    <ApiContext.Provider value={api}>
      <header>
        <span class="brand">
          <img src="/_gate/console/icon.svg" alt="" width={22} height={22} />
          Headgate
        </span>
        <nav aria-label="Screens">
          {Object.entries(SECTIONS).map(([name, label]) => (
            <a key={name} href={`#/${name}`} aria-current={name === section ? 'page' : undefined}>
              {label}
            </a>
          ))}
        </nav>
        <button type="button" onClick={() => setToken(undefined)}>
          Sign out
        </button>
      </header>
      <main>
        <KillSwitch />
        {section === 'traffic' && <TrafficScreen />}
        {section === 'governors' && <GovernorsScreen />}
        {section === 'keys' && (id === undefined ? <KeysScreen /> : <KeyScreen key={id} id={id} />)}
      </main>
    </ApiContext.Provider>
  );
}

render(<Console />, document.getElementById('app') as HTMLElement);
