<?xml version="1.0" encoding="utf-8"?>
<Publication_MarketDocument xmlns="urn:iec62325.351:tc57wg16:451-3:publicationdocument:7:3">
  <type>A44</type>
  <TimeSeries>
    <mRID>1</mRID>
    <in_Domain.mRID codingScheme="A01">10YNO-2--------T</in_Domain.mRID>
    <currency_Unit.name>EUR</currency_Unit.name>
    <price_Measure_Unit.name>MWH</price_Measure_Unit.name>
    <classificationSequence_AttributeInstanceComponent.position>1</classificationSequence_AttributeInstanceComponent.position>
    <curveType>A03</curveType>
    <Period>
      <timeInterval><start>2025-10-25T22:00Z</start><end>2025-10-26T04:00Z</end></timeInterval>
      <resolution>PT60M</resolution>
      <Point><position>1</position><price.amount>31.25</price.amount></Point>
      <Point><position>2</position><price.amount>-2.5</price.amount></Point>
      <Point><position>3</position><price.amount>40.75</price.amount></Point>
      <Point><position>5</position><price.amount>1204.5</price.amount></Point>
      <Point><position>6</position><price.amount>18.0</price.amount></Point>
    </Period>
  </TimeSeries>
  <TimeSeries>
    <mRID>2</mRID>
    <in_Domain.mRID codingScheme="A01">10YNO-2--------T</in_Domain.mRID>
    <currency_Unit.name>EUR</currency_Unit.name>
    <price_Measure_Unit.name>MWH</price_Measure_Unit.name>
    <classificationSequence_AttributeInstanceComponent.position>2</classificationSequence_AttributeInstanceComponent.position>
    <curveType>A03</curveType>
    <Period>
      <timeInterval><start>2025-10-25T22:00Z</start><end>2025-10-26T04:00Z</end></timeInterval>
      <resolution>PT60M</resolution>
      <Point><position>1</position><price.amount>7</price.amount></Point>
      <Point><position>3</position><price.amount>9</price.amount></Point>
    </Period>
  </TimeSeries>
</Publication_MarketDocument>
