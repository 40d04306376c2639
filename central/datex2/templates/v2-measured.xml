{% extends "v2.xml" %}
{% block kind %}MeasuredDataPublication{% endblock %}
{% block reference %}
<measurementSiteTableReference targetClass="MeasurementSiteTable" id="{{ publisher.identifier }}" version="{{ table }}"/>
{% endblock %}
{% block content %}
{% for cabinet in cabinets %}
{% set start_s, end_s = cabinet.summary.start_s, cabinet.summary.start_s + cabinet.summary.seconds %}
{% for site, values in cabinet.measurements() %}
<siteMeasurements>
<measurementSiteReference targetClass="MeasurementSiteRecord" id="{{ site.id }}" version="{{ table }}"/>
<measurementTimeDefault>{{ (start_s if publisher.v2_time == "start" else end_s) | utc }}</measurementTimeDefault>
{# Escaping is most of the work here, so it is left off for whole numbers and for the centre's own words. #}
{% autoescape false %}
{% filter safe %}
{% for lane in site.lanes if (lane.number or 0) < 10 %}
{% set row = values[lane.name] %}
{% set fault %}
{% if row.fault %}
<measurementEquipmentFault>
{% if row.flags %}<faultDescription>{{ row.flags | e }}</faultDescription>{% endif %}
<faultLastUpdateTime>{{ end_s | utc }}</faultLastUpdateTime><measurementEquipmentFault>{{ row.fault }}</measurementEquipmentFault>
</measurementEquipmentFault>
{% endif %}
{% endset %}
<measuredValue index="{{ lane.first_index }}"><measuredValue>{{ fault }}<basicData xsi:type="TrafficFlow">
{% if row.flow_vph %}<vehicleFlow numberOfInputValuesUsed="{{ row.vehicles }}"><vehicleFlowRate>{{ row.flow_vph }}</vehicleFlowRate></vehicleFlow>{% endif %}
</basicData></measuredValue></measuredValue>
<measuredValue index="{{ lane.first_index + 1 }}"><measuredValue>{{ fault }}<basicData xsi:type="TrafficSpeed">
{% if row.speed_kmh %}<averageVehicleSpeed numberOfInputValuesUsed="{{ row.vehicles }}" computationalMethod="{{ row.mean }}"><speed>{{ row.speed_kmh | e }}</speed></averageVehicleSpeed>{% endif %}
</basicData></measuredValue></measuredValue>
<measuredValue index="{{ lane.first_index + 2 }}"><measuredValue>{{ fault }}<basicData xsi:type="TrafficConcentration">
{% if row.density_vpkm %}<concentration><concentrationOfVehicles>{{ row.density_vpkm }}</concentrationOfVehicles></concentration>{% endif %}
{% if row.occupancy_pct %}<occupancy><percentage>{{ row.occupancy_pct | e }}</percentage></occupancy>{% endif %}
</basicData></measuredValue></measuredValue>
<measuredValue index="{{ lane.first_index + 3 }}"><measuredValue>{{ fault }}<basicData xsi:type="TrafficStatus">
{% if row.is_standing %}<trafficStatus><trafficStatusValue>congested</trafficStatusValue></trafficStatus>{% endif %}
</basicData></measuredValue></measuredValue>
{% endfor %}
{% endfilter %}
{% endautoescape %}
</siteMeasurements>
{% endfor %}
{% endfor %}
{% endblock %}
