{% extends "v3.xml" %}
{% block kind %}MeasuredDataPublication{% endblock %}
{% block reference %}
<roa:measurementSiteTableReference targetClass="roa:MeasurementSiteTable" id="{{ publisher.identifier }}" version="{{ table }}"/>
{% endblock %}
{% block content %}
{% for cabinet in cabinets %}
{% for site, values in cabinet.measurements() %}
<roa:siteMeasurements>
<roa:measurementSiteReference targetClass="roa:MeasurementSite" id="{{ site.id }}" version="{{ table }}"/>
{# Escaping is most of the work here, so it is left off for whole numbers and for the centre's own words. #}
{% autoescape false %}
{% filter safe %}
{% for lane in site.lanes %}
{% set row = values[lane.name] %}
{% set opening %}
<roa:physicalQuantity xsi:type="roa:SinglePhysicalQuantity">
{% if row.fault %}
<roa:physicalQuantityFault>
{% if row.flags %}<com:faultDescription><com:values><com:value lang="en">{{ row.flags | e }}</com:value></com:values></com:faultDescription>{% endif %}
<com:faultLastUpdateTime>{{ (cabinet.summary.start_s + site.seconds) | utc }}</com:faultLastUpdateTime>
<roa:physicalQuantityFaultType>{{ row.fault }}</roa:physicalQuantityFaultType>
</roa:physicalQuantityFault>
{% endif %}
{% endset %}
<roa:physicalQuantity index="{{ lane.first_index }}">{{ opening }}<roa:basicData xsi:type="roa:TrafficFlow">
{% if row.flow_vph %}<roa:vehicleFlow numberOfInputValuesUsed="{{ row.vehicles }}"><com:vehicleFlowRate>{{ row.flow_vph }}</com:vehicleFlowRate></roa:vehicleFlow>{% endif %}
</roa:basicData></roa:physicalQuantity></roa:physicalQuantity>
<roa:physicalQuantity index="{{ lane.first_index + 1 }}">{{ opening }}<roa:basicData xsi:type="roa:TrafficSpeed">
{% if row.speed_kmh %}<roa:averageVehicleSpeed numberOfInputValuesUsed="{{ row.vehicles }}" computationalMethod="{{ row.mean }}"><com:speed>{{ row.speed_kmh | e }}</com:speed></roa:averageVehicleSpeed>{% endif %}
</roa:basicData></roa:physicalQuantity></roa:physicalQuantity>
<roa:physicalQuantity index="{{ lane.first_index + 2 }}">{{ opening }}<roa:basicData xsi:type="roa:TrafficConcentration">
{% if row.density_vpkm %}<roa:density><roa:densityOfVehicles>{{ row.density_vpkm }}</roa:densityOfVehicles></roa:density>{% endif %}
{% if row.occupancy_pct %}<roa:occupancy><com:percentage>{{ row.occupancy_pct | e }}</com:percentage></roa:occupancy>{% endif %}
</roa:basicData></roa:physicalQuantity></roa:physicalQuantity>
<roa:physicalQuantity index="{{ lane.first_index + 3 }}">{{ opening }}<roa:basicData xsi:type="roa:TrafficStatus">
{% if row.is_standing %}<roa:trafficStatus><roa:trafficStatusValue>stationary</roa:trafficStatusValue></roa:trafficStatus>{% endif %}
</roa:basicData></roa:physicalQuantity></roa:physicalQuantity>
{% endfor %}
{% endfilter %}
{% endautoescape %}
<roa:measurementTimeDefault>
<roa:timeMeaning>beginTime</roa:timeMeaning><roa:timeValue>{{ cabinet.summary.start_s | utc }}</roa:timeValue>
</roa:measurementTimeDefault>
</roa:siteMeasurements>
{% endfor %}
{% endfor %}
{% endblock %}
