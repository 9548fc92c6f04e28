import type { Dashboard, FieldConfig, GraphFieldConfig, TableFieldOptions } from "@grafana/schema";
import type * as Stat from "@grafana/schema/dist/esm/raw/composable/stat/panelcfg/x/StatPanelCfg_types.gen";
import type * as Table from "@grafana/schema/dist/esm/raw/composable/table/panelcfg/x/TablePanelCfg_types.gen";
import type * as Timeline from "@grafana/schema/dist/esm/raw/composable/statetimeline/panelcfg/x/StateTimelinePanelCfg_types.gen";
import type * as Graph from "@grafana/schema/dist/esm/raw/composable/timeseries/panelcfg/x/TimeSeriesPanelCfg_types.gen";

// Grafana's dashboard type leaves a panel's options open, so each kind of panel is named too.
export interface Parts {
  dashboard: Dashboard;
  field: FieldConfig;
  stat: { options: Stat.Options; custom: {} };
  table: { options: Table.Options; custom: TableFieldOptions };
  timeseries: { options: Graph.Options; custom: GraphFieldConfig };
  "state-timeline": { options: Timeline.Options; custom: Timeline.FieldConfig };
}
